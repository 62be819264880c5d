"""Automatic removal of artefacts from sensor data."""
