"""Confidence intervals beyond Wald's: the profile likelihood, the bootstrap, and which to use."""
