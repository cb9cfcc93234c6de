"""A storage daemon that spins disks down and decodes their data from an erasure code.

The public library is `coldspin.codecs` and `coldspin.analysis`. A module whose name starts with
an underscore is private.
"""

from coldspin._errors import ColdspinError

__all__ = ["ColdspinError"]
