"""The commands, which only parse arguments and print."""
