"""Detection: finds bursts, and who sent them."""
