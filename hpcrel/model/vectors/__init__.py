"""Vectors and random fields, and how a problem that has them becomes one of scalars."""
