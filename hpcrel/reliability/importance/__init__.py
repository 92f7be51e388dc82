"""Importance sampling: `modes` finds where failure is likely, `learning` fits a mixture, and `method` samples it."""

from hpcrel.reliability.importance.method import Importance

__all__ = ["Importance"]
