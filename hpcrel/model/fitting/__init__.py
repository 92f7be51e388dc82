"""From measurements to a law: by moments or by likelihood, and for a family that is not known."""
