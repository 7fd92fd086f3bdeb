"""Channel codes."""
