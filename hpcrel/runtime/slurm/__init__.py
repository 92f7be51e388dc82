"""Slurm: what to ask for, the batch scripts, and the scheduler's commands."""
