"""Signal processing and codes: arrays in, arrays out."""

REVISION = 4  # of the receiver. Raise it when error rates may change: sweeps record it in each row.
