"""Signal processing and codes: arrays in, arrays out."""
