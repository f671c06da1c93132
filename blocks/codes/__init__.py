"""Forward error-correcting codes and their decoders."""

from .code import Code, Decoder
from .ldpc.code import LdpcCode
from .ldpc.decoder import LdpcDecoder

__all__ = ["Code", "Decoder", "LdpcCode", "LdpcDecoder"]
