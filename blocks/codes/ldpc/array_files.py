"""Parity-check matrices that were saved entry by entry: as text, by NumPy, scipy or MATLAB."""

import re
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from ....runtime.errors import InputError, quote
from ....runtime.files.text import read_bytes
from .matrix import Matrix

# What a compressed file may unpack to.
MAX_UNPACKED_BYTES = 1 << 30


def dense_text(path: Path, text: str) -> Matrix | None:
    """Rows of zeros and ones, with or without separators. None if the text is not that."""
    text = re.sub(r"(?<=\b[01])\.0*+(e\+0++)?+(?![0-9])|\A\s*\w+\s*=", "", text)
    # An alist or a .qc file begins with two or three sizes, which may look like bits.
    first_line = text.lstrip("[ \t\n").partition("\n")[0]
    is_sizes = re.fullmatch(r"1\d*([\s,]+1\d*){1,2}[\s,]*", first_line)
    if not re.fullmatch(r"[01\s,;\[\]]{2,}", first_line) or (is_sizes and not _all_bits(text)):
        return None
    rows: list[bytes] = []
    for number, line in enumerate(text.split("\n"), 1):
        # A semicolon ends a row in MATLAB's brackets, and a cell in a spreadsheet's file.
        for row in re.split(r"[;\]]", line) if "[" in text[:100] else [line]:
            if stray := re.search(r"[^01\s,;\[]+", row):
                raise InputError(
                    f"{path}:{number}: a matrix of zeros and ones cannot hold {quote(stray[0])}; "
                    'a matrix of shifts needs a first line "columns rows Z"'
                )
            if digits := re.sub("[^01]", "", row).encode():
                rows.append(digits)
                if len(digits) != len(rows[0]):
                    raise InputError(
                        f"{path}:{number}: this row has {len(digits)} entries, and the first has "
                        f"{len(rows[0])}; is the file cut short?"
                    )
    entries = np.frombuffer(b"".join(rows), np.uint8).reshape(len(rows), -1) & 1
    return _matrix(path, entries)


def _all_bits(text: str) -> bool:
    """Whether every line has as many single zeros and ones as the first."""
    lengths = {len(line.split()) for line in text.split("\n") if line.strip()}
    return len(lengths) == 1 and not re.search(r"[^01\s,]|[01]{2}", text)


def read_array_file(path: Path, max_bytes: int) -> Matrix | None:
    """The matrix in an .npy, .npz or .mat file. None if the file is none of those."""
    head = read_bytes(path, 8) if path.is_file() else b""
    readers = {b"\x93NUMPY": _npy, b"PK\3\4": _npz, b"MATLAB": _mat}
    if not (read := next((each for mark, each in readers.items() if head.startswith(mark)), None)):
        return None
    if read is not _npy and path.stat().st_size > max_bytes:
        raise InputError(f"{path}: larger than the limit of {max_bytes >> 20} MiB")
    try:
        entries = read(path)
    except Exception as error:  # these libraries raise errors of every kind for a damaged file
        raise InputError(f"{path}: cannot read a matrix from it: {error}") from None
    return _matrix(path, entries)


def _matrix(path: Path, entries: Any) -> Matrix:
    try:
        return Matrix.of(entries)
    except ValueError as error:
        raise InputError(f"{path}: {error}") from None


def _npy(path: Path) -> Any:
    _check_unpacked(path.stat().st_size)
    return np.lib.format.open_memmap(path, "r")


def _npz(path: Path) -> Any:
    from scipy import sparse

    with zipfile.ZipFile(path) as archive:
        _check_unpacked(sum(each.file_size for each in archive.infolist()))
    with np.load(path) as arrays:
        if {"format", "shape", "data"} <= set(arrays):
            return _checked(sparse.load_npz(path))
        return arrays[_chosen({name: arrays[name].shape for name in arrays})]


def _mat(path: Path) -> Any:
    from scipy import io

    if io.matlab.matfile_version(str(path))[0] > 1:
        raise ValueError('it has MATLAB\'s format 7.3; save it again with the option "-v7"')
    variables = {name: (shape, kind) for name, shape, kind in io.whosmat(str(path))}
    name = _chosen({name: shape for name, (shape, _) in variables.items()})
    (rows, columns), kind = variables[name]
    _check_unpacked(0 if kind in ("sparse", "logical") else rows * columns)
    return _checked(io.loadmat(str(path), variable_names=[name])[name])


def _chosen(shapes: dict[str, tuple[int, ...]]) -> str:
    """The name of the only matrix, or of the one called H."""
    names = [name for name, shape in shapes.items() if len(shape) == 2 and shape != (1, 1)]
    names = [name for name in names if name.upper() == "H"] or names
    if len(names) != 1:
        found = f"the matrices {', '.join(map(quote, names))}" if names else "no matrix"
        raise ValueError(f'it holds {found}; save the parity-check matrix alone, or as "H"')
    return names[0]


def _checked(entries: Any) -> Any:
    """scipy trusts a sparse matrix's indices unless it is asked to check them."""
    if hasattr(entries, "check_format"):
        entries.check_format(full_check=True)
    return entries


def _check_unpacked(size: int) -> None:
    if size > MAX_UNPACKED_BYTES:
        raise ValueError(f"it is over the limit of {MAX_UNPACKED_BYTES >> 30} GiB; save it sparse")
