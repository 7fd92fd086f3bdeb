"""What all processes agree on: settings, the block format and wire messages."""
