"""Whitening, priors, solvers and the factored estimate."""
