"""Belief reliability of uncertain variables (Chen and others 2023)."""
