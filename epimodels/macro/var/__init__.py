"""Bayesian structural VARs. Their equations are in `inference.macro`."""
