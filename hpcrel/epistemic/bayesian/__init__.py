"""Bayesian reliability of variables that are known only as observations (Youn and Wang 2008)."""
