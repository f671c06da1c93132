"""A file that arrives in several sittings, and gets its name only once it is whole."""

import fcntl
import os
import re
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from ...runtime import RunError
from ...runtime.files.output import is_stream, partial_names

_PIECE_BYTES = 1 << 20


class PartialFile:
    """Data for `path`, in `NAME.partial` or `NAME.2.partial` and so on, which is never empty.

    A device or a pipe is written directly, and `partial` stays None.
    """

    def __init__(self, path: Path) -> None:
        self._path, self._target = path, path.resolve()
        self._is_stream = is_stream(path)
        self._file: BinaryIO | None = None
        self.partial: Path | None = None

    def adopt(self) -> Iterator[bytes]:
        """Go on with the latest partial file that nobody else has open, and give its content."""
        for path in [] if self._is_stream else self._left_behind():
            with suppress(OSError):
                self._file, self.partial = _locked(path, "r+b"), path
                break
        with self._writing():
            while self._file and (piece := self._file.read(_PIECE_BYTES)):
                yield piece

    def set_aside(self) -> None:
        """What is held belongs to another file. It stays where it is, and writing starts anew."""
        if self._is_stream and self._file:
            raise RunError(
                f"{self._path} has been sent part of another file, and cannot start anew"
            )
        self.close()
        self._file = self.partial = None

    def write(self, data: bytes) -> None:
        with self._writing():
            file, pending = self._file or self._create(), memoryview(data)
            while pending:
                pending = pending[file.write(pending) :]

    def commit(self) -> None:
        with self._writing():
            file = self._file or self._create()
            if self.partial:
                os.fsync(file.fileno())
                with suppress(OSError):  # there may be no such file yet, or no modes
                    shutil.copymode(self._target, self.partial)
                os.replace(self.partial, self._target)
                self.partial = None
            file.close()

    def close(self) -> None:
        if self._file and not self._file.closed:
            if self.partial and not os.fstat(self._file.fileno()).st_size:
                self.partial.unlink(missing_ok=True)
                self.partial = None
            self._file.close()

    def _left_behind(self) -> list[Path]:
        name = re.compile(re.escape(self._target.name) + r"(\.\d+)?\.partial")
        with suppress(OSError):
            found = [each for each in self._target.parent.iterdir() if name.fullmatch(each.name)]
            found = [each for each in found if each.is_file() and not each.is_symlink()]
            return sorted(found, key=lambda each: -each.stat().st_mtime_ns)
        return []

    def _create(self) -> BinaryIO:
        if self._is_stream:
            self._file = open(self._path, "wb", buffering=0)  # noqa: SIM115 (closed in close)
            return self._file
        for path in partial_names(self._target):
            with suppress(FileExistsError):
                self._file, self.partial = _locked(path, "xb"), path
                break
        assert self._file
        return self._file

    @contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            self.close()
            raise RunError(f"cannot write {self._path}: {error.strerror}") from None


def _locked(path: Path, mode: str) -> BinaryIO:
    file: BinaryIO = open(path, mode, buffering=0)  # type: ignore[assignment]  # noqa: SIM115
    try:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        file.close()
        raise
    except OSError:  # not every file system has locks
        pass
    return file
