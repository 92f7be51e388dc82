"""What every layer shares: errors, self-checking settings and frozen records."""
