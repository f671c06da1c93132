"""Reading results: a sweep's CSV, also after a spreadsheet has saved it, and AFF3CT's output."""

import csv
import io
import re
import unicodedata
from pathlib import Path
from typing import Any, NamedTuple

from ...runtime import InputError
from ...runtime.errors import quote
from ...runtime.files.text import read_text
from ..sweep.grid import LEVELS
from ..sweep.record import FORMAT

MAX_BYTES = 16 << 20

_COUNTS = ("frames", "bits", "frame_errors", "bit_errors", "information_bits", "channel_uses")
_RATES = ("bler", "ber", "bler_low", "bler_high", "ber_low", "ber_high")
# What is drawn on a linear axis, and its label.
AMOUNTS = {"goodput": "Goodput (bits a real use)", "mean_channel_uses": "Mean real uses a frame"}
_NUMBERS = (*_COUNTS, *_RATES, "ebn0_db", "snr_db", "esn0_db", "mean_power", "format", *AMOUNTS)
_NEVER_SWEPT = (
    *("mean_power", "information_bits", "channel_uses", "stopped", "seed", "format"),
    *("peak_db", "off_power", "true_snr_db", "release", *AMOUNTS),
    *("mean_return_uses", "return_power", "spent_ebn0_db"),
)
_AFF3CT_NAMES = {
    "Es/N0": "esn0_db",
    "Eb/N0": "ebn0_db",
    "EP": "crossover",
    "FRA": "frames",
    "BE": "bit_errors",
    "FE": "frame_errors",
    "BER": "ber",
    "FER": "bler",
}


class Table(NamedTuple):
    """Rows of results. `swept` names the variables that tell them apart."""

    name: str
    swept: list[str]
    rows: list[dict[str, Any]]


def table_of(name: str, rows: list[dict[str, Any]]) -> Table:
    """The swept variables are the columns before the first count or rate."""
    if not rows:
        raise InputError(f"{name}: there are no results in it")
    columns = list(rows[0])
    first = next((i for i, key in enumerate(columns) if key in (*_COUNTS[:4], *_RATES)), 0)
    if first and not set(columns[:first]) & set(_NEVER_SWEPT):
        return Table(name, columns[:first], rows)
    # The columns were moved. Of the noise levels, the one that was swept has the roundest values.
    levels = [key for key in LEVELS if key in columns]
    levels.sort(key=lambda key: sum(len(str(row[key])) for row in rows))
    others = [key for key in columns if key not in (*_NUMBERS, *_NEVER_SWEPT, "noise_var")]
    return Table(name, levels[:1] + others, rows)


def read_table(path: Path) -> Table:
    text = read_text(path, MAX_BYTES)
    if re.search(r"(?m)^#.*\bFRA *\|.*\bFER\b", text):
        return _aff3ct(path, text)
    for start, line in enumerate(text.split("\n", 50)[:50]):
        for delimiter in ",;\t|":
            names = {_heading(cell) for cell in line.split(delimiter)}
            if len(names) > 1 and names & {"bler", "ber", "frame_errors"}:
                return _delimited(path, text, start, delimiter)
    raise InputError(
        f"{path}: found no results; expected a CSV with a column bler or ber, or AFF3CT's output"
    )


def _heading(cell: str) -> str:
    return re.sub(r"\s+", "_", unicodedata.normalize("NFKC", cell).strip(' "\t').lower())


def _delimited(path: Path, text: str, start: int, delimiter: str) -> Table:
    body = io.StringIO(text.split("\n", start)[-1])
    reader = csv.reader(body, delimiter=delimiter, skipinitialspace=True)
    rows = []
    try:
        names = [_heading(cell) for cell in next(reader)]
        if twice := [name for name in names if name and names.count(name) > 1]:
            raise ValueError(f"there are two columns {quote(twice[0])}")
        for cells in reader:
            # Blank rows, a note under the table, and the heading of a second one pasted below.
            filled = [cell for cell in cells if cell.strip()]
            if len(filled) > 1 and [_heading(cell) for cell in cells] != names:
                rows.append(_row(names, cells, delimiter))
    except (ValueError, csv.Error) as error:
        raise InputError(f"{path}:{start + reader.line_num}: {error}") from None
    found = table_of(str(path), rows)
    return found._replace(name=path.stem)


def _row(names: list[str], cells: list[str], delimiter: str) -> dict[str, Any]:
    if any(cell.strip() for cell in cells[len(names) :]):
        raise ValueError(f"there are {len(cells)} cells under {len(names)} headings")
    row: dict[str, Any] = {}
    for name, cell in zip(names, cells + [""] * len(names), strict=False):
        text = cell.strip()
        number = _number(text, name in _COUNTS, delimiter)
        if number is None and text and name in _NUMBERS:
            raise ValueError(f"{name} should be a number, not {quote(text)}")
        if name:
            row[name] = (text.removeprefix("'") or None) if number is None else number
    if (row.get("format") or FORMAT) > FORMAT:
        raise ValueError(f"this is format {row['format']:g}; upgrade Loopwave to read it")
    _check(row)
    return row


def _number(text: str, is_count: bool, delimiter: str) -> float | None:
    text = unicodedata.normalize("NFKC", text).replace("\u2212", "-").lstrip("'")
    if match := re.fullmatch(r'="(.*)"', text):
        text = match[1]
    marks = "[,. '\u2019]" if is_count else "," if delimiter == "," else "[ ']"
    if re.fullmatch(rf"[1-9]\d{{0,2}}({marks}\d{{3}})+", text):
        text = re.sub(r"\D", "", text)
    try:
        value = float(text.removesuffix("%").replace(",", "."))
    except ValueError:
        return None
    return None if value != value else value / 100 if text.endswith("%") else value


def _check(row: dict[str, Any]) -> None:
    for name in (*_COUNTS, *_RATES):
        most = 1 if name in _RATES else 1e30
        if row.get(name) is not None and not 0 <= row[name] <= most:
            raise ValueError(f"{name} cannot be {row[name]:g}")
    for errors, trials in ("frame_errors", "frames"), ("bit_errors", "bits"):
        if None not in (row.get(errors), row.get(trials)) and row[errors] > row[trials]:
            raise ValueError(f"{errors} is {row[errors]:g}, more than the {row[trials]:g} {trials}")


def _aff3ct(path: Path, text: str) -> Table:
    text = re.sub(r"\x1b\[[0-9;]*m", "", text)
    facts = {}
    if k := re.search(r"Info\. bits \(K(?:_info)?\) *= *(\d{1,9})", text):
        facts["information_bits"] = int(k[1])
    if (n := re.search(r"Frame size \(N\) *= *(\d{1,9})", text)) and "= BPSK" in text:
        facts["channel_uses"] = int(n[1])
    names: list[str] = []
    points: dict[float, dict[str, Any]] = {}
    for number, line in enumerate(text.split("\n"), 1):
        cells = [cell.strip("# ") for cell in re.split(r"\|+", line)]
        if "FRA" in cells and "FER" in cells:
            names = cells
        elif names and len(cells) >= len(names) and not line.lstrip().startswith(("#", "(")):
            pairs = zip(names, cells, strict=False)
            try:
                row = {_AFF3CT_NAMES[name]: float(c) for name, c in pairs if name in _AFF3CT_NAMES}
                _check(row)
            except ValueError as error:
                raise InputError(f"{path}:{number}: {error}") from None
            # While a point runs, AFF3CT prints it again and again. The last is the result.
            points[next(iter(row.values()))] = row | facts
    found = table_of(str(path), list(points.values()))
    return Table(path.stem, found.swept[-1:], found.rows)
