"""Channel codes: 5G NR LDPC, any LDPC code from an alist file, or none."""

from .code import Code
from .decoded import Decoded
from .joint import JointDecoded, JointDecoder
from .spec import load_code

__all__ = ["Code", "Decoded", "JointDecoded", "JointDecoder", "load_code"]
