"""What runs behind a sweep."""
