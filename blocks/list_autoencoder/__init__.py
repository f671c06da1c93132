"""List codes: a decoder offers several candidates, and a CRC or a genie picks one."""

from .autoencoder import ListAutoencoder
from .code import ListCode
from .selection import select_by_crc, select_by_genie

__all__ = ["ListAutoencoder", "ListCode", "select_by_crc", "select_by_genie"]
