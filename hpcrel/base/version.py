"""The release, and the version of the stored formats."""

__version__ = "1.1.0"
FORMAT = 1
