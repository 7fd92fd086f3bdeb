"""Channel estimation and tracking."""
