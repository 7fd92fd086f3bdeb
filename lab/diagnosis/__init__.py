"""What a stream of samples looks like, and why nothing in it decodes."""
