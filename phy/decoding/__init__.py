"""From soft bits to blocks."""
