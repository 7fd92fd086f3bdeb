"""The relay: decodes the XOR from each collision and broadcasts it."""
