"""The channel emulator: what the air and the radios do to sample streams."""
