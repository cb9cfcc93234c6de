"""Erasure codes over GF(2^m): non-binary LDPC and Reed-Solomon behind one interface."""

from coldspin.codecs._backend import kernel_name
from coldspin.codecs._catalog import get_code, list_codes, named_code
from coldspin.codecs._code import Code
from coldspin.codecs._errors import (
    InvalidCodeError,
    InvalidShardsError,
    KernelUnavailableError,
    UnknownCodeError,
    UnrecoverableError,
)
from coldspin.codecs._plan import Plan
from coldspin.codecs._program import Operations

__all__ = [
    "Code",
    "InvalidCodeError",
    "InvalidShardsError",
    "KernelUnavailableError",
    "Operations",
    "Plan",
    "UnknownCodeError",
    "UnrecoverableError",
    "get_code",
    "kernel_name",
    "list_codes",
    "named_code",
]
