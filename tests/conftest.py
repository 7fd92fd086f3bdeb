import signal

# A shell's background job ignores SIGINT, and so would every process that a test starts from it.
signal.signal(signal.SIGINT, signal.default_int_handler)
