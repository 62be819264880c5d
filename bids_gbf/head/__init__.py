"""Anatomy, lead fields, eigenmodes and atlases."""
