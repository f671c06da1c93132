"""From tables of results to the curves of one chart."""

import logging
import math
import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from ...blocks.channel.power import decibels, is_off
from ...blocks.meters.counts import clopper_pearson
from ...runtime import InputError
from ...runtime.errors import unknown
from ..sweep.grid import axis
from .tables import AMOUNTS, Table, read_table, table_of

MAX_CURVES = 40
OFF_POWER = "Mean power over 2% from 1"

log = logging.getLogger("loopwave")

Results = str | os.PathLike[str] | list[dict[str, Any]]

_AXIS_LABELS = {"ebn0_db": "Eb/N0 (dB)", "snr_db": "SNR (dB)", "esn0_db": "Es/N0 (dB)"}


class Mark(NamedTuple):
    """A rate and its 95% interval. With no errors it `is_bound`, and is drawn at `high`.

    `off_power` is what to say beside a point that was not measured at unit power.
    """

    x: float
    rate: float
    low: float
    high: float
    off_power: str = ""
    is_bound: bool = False


@dataclass
class Curve:
    label: str
    marks: list[Mark]
    first_row: dict[str, Any]


@dataclass
class Chart:
    """`lines` are theory, as (x, rate) pairs, and `limits` are theory that is one x."""

    x: str
    y: str
    curves: list[Curve]
    lines: dict[str, list[tuple[float, float]]] = field(default_factory=dict)
    limits: dict[str, float] = field(default_factory=dict)

    @property
    def x_label(self) -> str:
        return _AXIS_LABELS.get(self.x, self.x)

    @property
    def y_label(self) -> str:
        return AMOUNTS.get(self.y, self.y.upper())

    @property
    def y_is_logarithmic(self) -> bool:
        return self.y not in AMOUNTS

    def y_range(self) -> tuple[float, float]:
        """The ends of the axis. On a logarithmic one, they are powers of ten."""
        if self.y_is_logarithmic:
            return self.decades()
        heights = [mark.high for curve in self.curves for mark in curve.marks]
        heights += [height for line in self.lines.values() for _, height in line]
        return 0.0, 1.05 * max(heights) or 1.0

    @property
    def x_is_logarithmic(self) -> bool:
        low, high = self.x_range()
        return not self.x.endswith("_db") and low > 0 and high >= 30 * low

    def x_range(self) -> tuple[float, float]:
        values = [mark.x for curve in self.curves for mark in curve.marks] + [*self.limits.values()]
        return min(values), max(values)

    def decades(self) -> tuple[int, int]:
        """The powers of ten below and above everything measured."""
        marks = [mark for curve in self.curves for mark in curve.marks]
        least = min((mark.low or mark.rate) if mark.rate else mark.high / 2 for mark in marks)
        top = math.ceil(math.log10(max(mark.high for mark in marks)))
        return min(math.floor(math.log10(max(least, 1e-300))), top - 1), top


def chart_of(results: Sequence[Results], x: str | None, y: str, labels: Sequence[str]) -> Chart:
    """A curve for each table and each value of its other swept variables."""
    if y not in (known := ["bler", "ber", *AMOUNTS]):
        raise InputError(unknown("rate", y, known))
    if not results:
        raise InputError("give at least one result to plot")
    tables = [
        table_of(f"sweep {index}", each) if isinstance(each, list) else read_table(Path(each))
        for index, each in enumerate(results, 1)
    ]
    if len({table.name for table in tables}) < len(tables):
        tables = [t._replace(name=str(each)) for t, each in zip(tables, results, strict=True)]
    x = x or _default_axis(tables[0])
    curves = [curve for table in tables for curve in _curves(table, x, y, len(tables) > 1)]
    if len(curves) > MAX_CURVES:
        raise InputError(f"that makes {len(curves)} curves, and the limit is {MAX_CURVES}")
    if labels and len(labels) != len(curves):
        raise InputError(f"there are {len(curves)} curves and {len(labels)} labels; give one each")
    for curve, label in zip(curves, labels, strict=False):
        curve.label = label
    for curve in curves:
        if off := [f"{mark.x:g}" for mark in curve.marks if mark.off_power]:
            log.warning(
                "%s: the mean power is not 1 at %s = %s, so the stated SNR is not the true one",
                *(curve.label, x, ", ".join(off)),
            )
    return Chart(x, y, curves)


def _default_axis(table: Table) -> str:
    numeric = [name for name in table.swept if isinstance(table.rows[0][name], int | float)]
    numeric = numeric or [name for name in _AXIS_LABELS if name in table.rows[0]]
    if not numeric:
        raise InputError(f"{table.name}: no swept variable is a number; name a column for x")
    return axis(numeric)


def _curves(table: Table, x: str, y: str, named: bool) -> list[Curve]:
    if x not in table.rows[0]:
        raise InputError(f"{table.name}: {unknown('column', x, table.rows[0])}")
    # One noise level drawn against another is still the same curve.
    along = {x, *_AXIS_LABELS} if x in _AXIS_LABELS else {x}
    others = [name for name in table.swept if name not in along]
    varying = [name for name in others if len({row[name] for row in table.rows}) > 1]
    curves: dict[str, Curve] = {}
    for row in table.rows:
        if not isinstance(row[x], int | float):
            raise InputError(f'{table.name}: {x} is "{row[x] or ""}" in one row; x needs numbers')
        parts = [
            f"{name}={row[name]:g}" if isinstance(row[name], float) else f"{name}={row[name]}"
            for name in varying
        ]
        label = ", ".join([table.name] * (named or not parts) + parts)
        if not math.isfinite(row[x]):
            log.warning("%s: the point at %s = %g is off the axis", table.name, x, row[x])
        elif mark := _mark(table.name, row, row[x], y):
            curves.setdefault(label, Curve(label, [], row)).marks.append(mark)
    if not curves:
        raise InputError(f"{table.name}: no row has a {y} that can be drawn")
    for curve in curves.values():
        curve.marks.sort()
    return list(curves.values())


def _mark(name: str, row: dict[str, Any], x: float, y: str) -> Mark | None:
    """From the counts where there are any, because a spreadsheet may have rounded the rates."""
    if y in AMOUNTS:
        return _amount(name, row, x, y)
    frames, failed = row.get("frames"), row.get("frame_errors")
    errors, trials = (failed, frames) if y == "bler" else (row.get("bit_errors"), row.get("bits"))
    # With no errors, AFF3CT prints the rate of one.
    rate = 0 if errors == 0 and frames else errors / trials if errors and trials else row.get(y)
    if rate is None:
        if frames == 0:
            return None
        raise InputError(f"{name}: the row at {x:g} has no {y}")
    low, high = row.get(f"{y}_low"), row.get(f"{y}_high")
    if frames and failed is not None and (y == "bler" or not failed):
        low, high = clopper_pearson(failed, frames)
    elif low is None or high is None or not low <= rate <= high:
        low = high = rate
    return Mark(x, rate, low, high, _off_power(row), not rate) if high > 0 else None


def _amount(name: str, row: dict[str, Any], x: float, y: str) -> Mark:
    """Older results lack these columns, but there every frame took all its uses."""
    uses = row.get("mean_channel_uses") or row.get("channel_uses")
    value = uses if y == "mean_channel_uses" else row.get(y)
    if value is None and uses and None not in (row.get("bler"), row.get("information_bits")):
        value = (1 - row["bler"]) * row["information_bits"] / uses
    if value is None or not 0 <= value < math.inf:
        raise InputError(f"{name}: the row at {x:g} has no {y}")
    return Mark(x, value, value, value, _off_power(row))


def _off_power(row: dict[str, Any]) -> str:
    """From `mean_power`, which results of every release have."""
    if not is_off(power := row.get("mean_power")):
        return ""
    assert power is not None
    if isinstance(snr_db := row.get("snr_db"), int | float):
        return f"true SNR {snr_db + decibels(power):.1f} dB"
    return f"true SNR {decibels(power):+.1f} dB from that stated"
