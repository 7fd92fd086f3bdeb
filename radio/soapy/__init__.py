"""Radios behind SoapySDR."""
