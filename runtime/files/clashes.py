"""Keeping an output from replacing an input, or what another command is still writing."""

import fcntl
import os
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from ..errors import InputError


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
    """The lock ends with its process, so a file that a kill leaves behind holds nothing."""
    target = Path(os.path.realpath(path))
    lock = target.with_name(f".{target.name}.lock")
    with ExitStack() as stack:
        try:
            while True:
                file = stack.enter_context(open(lock, "w"))
                try:
                    fcntl.lockf(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
                except (BlockingIOError, PermissionError):
                    raise InputError(
                        f"{path}: another command is writing to it now; choose another output"
                    ) from None
                # The last holder may have removed this file since it was opened.
                with suppress(FileNotFoundError):
                    if os.path.samestat(lock.stat(), os.fstat(file.fileno())):
                        break
        except OSError:
            pass  # some file systems have no locks, and a bad folder is the writer's to report
        try:
            yield
        finally:
            with suppress(OSError):
                lock.unlink()
