"""What the processor's vectors can do."""

import os

from numba.core import codegen, config

from ...runtime.errors import InputError, quote

_VARIABLE = "LOOPWAVE_VECTOR_BYTES"


def _features() -> set[str]:
    """Those that numba compiles for, which a user can set with NUMBA_CPU_NAME and the like."""
    listed = codegen.get_host_cpu_features() if config.CPU_FEATURES is None else config.CPU_FEATURES
    return {name[1:] for name in listed.split(",") if name.startswith("+")}


def _width(features: set[str]) -> int:
    widest = 64 if "avx512bw" in features else 32 if "avx2" in features else 16
    asked = os.environ.get(_VARIABLE) or str(widest)
    if asked not in ("16", "32", "64"):
        raise InputError(f"{_VARIABLE} should be 16, 32 or 64, not {quote(asked)}")
    return int(asked)


_FEATURES = _features()
# The bytes in a vector. Any width runs on any processor, and gives the same results.
WIDTH = _width(_FEATURES)
FLOATS = WIDTH // 4
# Whether one instruction looks every byte of a vector up in a table of 64 or 128.
LOOKS_UP_BYTES = WIDTH == 64 and {"avx512vbmi", "gfni"} <= _FEATURES
