"""GNU Radio's ZeroMQ blocks."""
