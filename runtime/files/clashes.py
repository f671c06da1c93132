"""Keeping an output from replacing an input, or what another command is still writing."""

import fcntl
import os
import struct
import zlib
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from ..errors import InputError

_LOCK = struct.Struct("hhqqi4x")  # Linux's struct flock
_held: set[Path] = set()


def same_file(first: Path, second: Path) -> bool:
    """Through any link or spelling, and whether or not it exists yet. Devices never clash."""
    with suppress(OSError):
        return first.samefile(second) and first.is_file()
    return os.path.realpath(first) == os.path.realpath(second)


def check_not_an_input(output: Path, inputs: Iterable[Path]) -> None:
    for path in inputs:
        if same_file(output, path):
            alias = "" if str(path) == str(output) else f" (as {path})"
            raise InputError(f"{output} is also an input{alias}; choose another output")


@contextmanager
def exclusive(*outputs: Path) -> Iterator[None]:
    """Refuse outputs that another command holds, and hold them meanwhile."""
    with ExitStack() as stack:
        for path in outputs:
            if path.is_file() or not path.exists():
                stack.enter_context(_locked(path))
        yield


@contextmanager
def _locked(path: Path) -> Iterator[None]:
    """Locks one byte of the folder, chosen by the name, so that a kill leaves nothing behind."""
    target = Path(os.path.realpath(path))
    with ExitStack() as stack:
        # Some file systems have no locks, and a bad folder is the writer's to report.
        with suppress(OSError):
            if hasattr(fcntl, "F_OFD_SETLK") and target not in _held:
                folder = os.open(target.parent, os.O_RDONLY)
                stack.callback(os.close, folder)
                if _is_shared(folder, zlib.crc32(os.fsencode(target.name))):
                    raise InputError(
                        f"{path}: another command is writing to it now; choose another output"
                    )
                _held.add(target)
                stack.callback(_held.discard, target)
        yield


def _is_shared(folder: int, place: int) -> bool:
    """A folder takes only read locks. So take one, and ask whether a writer would meet another."""
    fcntl.fcntl(folder, fcntl.F_OFD_SETLK, _LOCK.pack(fcntl.F_RDLCK, os.SEEK_SET, place, 1, 0))
    asked = _LOCK.pack(fcntl.F_WRLCK, os.SEEK_SET, place, 1, 0)
    return bool(_LOCK.unpack(fcntl.fcntl(folder, fcntl.F_OFD_GETLK, asked))[0] != fcntl.F_UNLCK)
