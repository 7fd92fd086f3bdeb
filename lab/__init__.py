"""Measurements: Monte Carlo runs and benchmarks."""
