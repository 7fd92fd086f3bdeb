"""Runs the state machines against radios, sockets and clocks, as processes."""
