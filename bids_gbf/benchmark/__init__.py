"""Simulated data with known sources, and scores against them."""
