"""Commands, the local process supervisor and terminal output."""
