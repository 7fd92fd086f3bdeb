"""Framing and ARQ."""
