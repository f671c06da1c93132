"""Writing a file that appears under its name only once it is whole."""

import itertools
import os
import shutil
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from ..errors import InputError, RunError


def check_writable(path: Path) -> None:
    """Raise `InputError` unless an `Output` could be made for `path`."""
    folder = path.resolve().parent
    if path.name == "-" or _is_terminal_stream(path):
        raise InputError(
            f"{path}: standard output and error carry Loopwave's own messages; "
            "write to a file, a named pipe or /dev/fd/3"
        )
    if path.is_dir():
        raise InputError(f"{path}: this is a folder; name a file in it")
    if not is_stream(path) and not folder.is_dir():
        raise InputError(f"{path}: there is no folder {folder}")
    needed = [path] if is_stream(path) else [folder, path] if path.exists() else [folder]
    if not all(os.access(each, os.W_OK) for each in needed):
        raise InputError(f"{path}: permission to write there is denied")


class Output:
    """Data for `path`, kept in a `.partial` file beside it until `commit`.

    A device or a pipe is written directly, and `partial` is None.
    """

    def __init__(self, path: Path) -> None:
        self._path = path
        self.partial: Path | None = None
        if is_stream(path):
            self._descriptor = os.open(path, os.O_WRONLY)
            return
        self._target = path.resolve()
        for partial in partial_names(self._target):
            with suppress(FileExistsError):
                flags = os.O_WRONLY | os.O_CREAT | os.O_EXCL
                self._descriptor = os.open(partial, flags, 0o666)
                self.partial = partial
                break
        if self.partial and self._target.exists():
            with suppress(OSError):  # not every file system has modes
                shutil.copymode(self._target, self.partial)

    def write(self, data: bytes) -> None:
        try:
            pending = memoryview(data)
            while pending:
                pending = pending[os.write(self._descriptor, pending) :]
        except OSError as error:
            raise self._failure(error) from None

    def commit(self) -> None:
        try:
            if self.partial:
                os.fsync(self._descriptor)
                os.replace(self.partial, self._target)
                self.partial = None
        except OSError as error:
            raise self._failure(error) from None
        self.close()

    def close(self) -> None:
        """Stop writing, and leave the partial file if there is one."""
        if self._descriptor >= 0:
            os.close(self._descriptor)
            self._descriptor = -1

    def discard(self) -> None:
        """Stop writing, and remove the partial file if there is one."""
        self.close()
        if self.partial:
            self.partial.unlink(missing_ok=True)
            self.partial = None

    def _failure(self, error: OSError) -> RunError:
        self.discard()
        return RunError(f"cannot write {self._path}: {error.strerror}")


def _is_terminal_stream(path: Path) -> bool:
    for descriptor in (1, 2):
        with suppress(OSError):
            if os.path.samestat(path.stat(), os.fstat(descriptor)):
                return not path.samefile(os.devnull)
    return False


def partial_names(target: Path) -> Iterator[Path]:
    """Those to try in turn, for a file that is not yet whole."""
    yield target.with_name(f"{target.name}.partial")
    for number in itertools.count(2):
        yield target.with_name(f"{target.name}.{number}.partial")


def is_stream(path: Path) -> bool:
    """Whether it is a device or a pipe."""
    return path.exists() and not path.is_file()


def write_whole(path: Path, data: bytes) -> None:
    """Replace `path` with `data`, or leave it as it was."""
    try:
        output = Output(path)
    except OSError as error:
        raise RunError(f"cannot write {path}: {error.strerror}") from None
    try:
        output.write(data)
        output.commit()
    finally:
        output.discard()
