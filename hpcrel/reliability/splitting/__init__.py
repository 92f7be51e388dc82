"""Particle splitting, or subset simulation (Au and Beck 2001): a small probability as a product of larger ones."""

from hpcrel.reliability.splitting.method import Splitting

__all__ = ["Splitting"]
