"""What a recording holds: a reader for each container, and the choice among them."""
