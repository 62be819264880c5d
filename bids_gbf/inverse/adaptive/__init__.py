"""Adaptive GBF: a few patches on a smooth background, with the prior chosen by the data."""
