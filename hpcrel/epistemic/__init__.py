"""What too few measurements, and other gaps in knowledge, do to reliability."""
