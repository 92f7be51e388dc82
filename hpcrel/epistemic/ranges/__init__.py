"""Parameters that are known only as ranges: probability boxes."""
