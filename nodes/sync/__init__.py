"""Frame timing and timing advance."""
