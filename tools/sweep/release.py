"""Which Loopwave measured a result."""

import functools
import hashlib
from importlib.metadata import version
from pathlib import Path

_ROOT = Path(__file__).parents[2]
# All that the counts depend on.
_PATTERNS = (
    "runtime/**/*.py",
    "blocks/**/*.py",
    "blocks/**/*.txt",
    "flowgraphs/models/*.safetensors",
)


@functools.cache
def release() -> str:
    """The version and a digest of the code, which tells apart two builds of one version."""
    digest = hashlib.sha256()
    for pattern in _PATTERNS:
        for path in sorted(_ROOT.glob(pattern)):
            digest.update(path.read_bytes())
    return f"{version('loopwave')}+{digest.hexdigest()[:8]}"
