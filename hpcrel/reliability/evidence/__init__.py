"""Probabilities that are conditional on evidence: P(F | E) = P(F and E) / P(E) (Straub and Papaioannou 2015)."""
