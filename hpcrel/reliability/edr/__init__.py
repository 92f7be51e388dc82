"""Eigenvector dimension reduction, EDR (Youn and Wang 2008)."""
