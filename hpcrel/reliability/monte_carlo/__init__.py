"""Crude Monte Carlo, and the streams of samples and histograms that other samplers share with it."""
