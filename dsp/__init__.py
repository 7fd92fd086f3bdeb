"""Arithmetic that knows nothing of bursts."""
