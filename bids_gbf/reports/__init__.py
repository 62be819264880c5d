"""Figures and HTML, from derivatives on disk alone."""
