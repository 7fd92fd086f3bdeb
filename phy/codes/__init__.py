"""Channel codes: 5G NR LDPC, any LDPC code from an alist or QC file, or none."""

from .spec import load_code

__all__ = ["load_code"]
