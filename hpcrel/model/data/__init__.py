"""Measured values, and the tables that they come in."""
