"""Methods that estimate the probability of failure at one design."""
