"""What the link carries: files, streams and datagrams."""
