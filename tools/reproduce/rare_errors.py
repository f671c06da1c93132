"""How often an estimate's interval holds the truth. Each call adds to what the folder has."""

import io
import json
import math
import os
from collections.abc import Callable, Iterable
from pathlib import Path
from statistics import geometric_mean, median
from time import monotonic
from typing import Any, NamedTuple

import numpy as np
from scipy.special import bdtrc, ndtr

from ...blocks.codes import LdpcCode, RegularLdpcCode
from ...blocks.feedback import ChanceLove, SchalkwijkKailath
from ...runtime import Flowgraph, InputError
from ...runtime.files.json_file import read_json
from ...runtime.files.output import write_whole
from ..sweep import sweep
from .report import Report, Row, measured, number

FORMAT = 1
FULL_SECONDS = 7200

# The estimates of a case, and the errors to count for its truth.
_USUAL, _SLOW = (10, 100), (3, 40)
_COUNTING_SHARE = 0.5


class Case(NamedTuple):
    """A link at one `level` of noise. Without an `exact` BLER, the truth is counted.

    With `is_floor`, the BLER is only known to be at least `exact`. A case that `is_slow`
    takes minutes for an estimate, and gets fewer.
    """

    graph: Callable[[], Flowgraph]
    level: dict[str, list[float]]
    exact: float | None = None
    is_floor: bool = False
    is_slow: bool = False

    @property
    def estimates(self) -> int:
        return (_SLOW if self.is_slow else _USUAL)[0]

    @property
    def counted_errors(self) -> int:
        return (_SLOW if self.is_slow else _USUAL)[1]


def hard_decisions(n: int, k: int | None = None) -> Flowgraph:
    """Uncoded BPSK, or with `k` a BCH code. A word that its decoder gives up on is wrong."""
    graph = Flowgraph("Hard decisions", {"snr_db": 0.0})
    graph.add("source", "random_bits", length=k or n)
    graph.add("channel", "awgn", snr_db="$snr_db")
    for name, kind in (("modulator",) * 2, ("demodulator",) * 2, ("meter", "error_meter")):
        graph.add(name, kind)
    if k:
        graph.share("code", "bch", k=k, n=n)
        graph.add("encoder", "encoder", code="@code")
        graph.add("decoder", "bch_decoder", code="@code", status=True)
        graph.connect("source -> encoder -> modulator", "decoder.flag -> meter.flag")
    else:
        graph.add("decoder", "hard_decision")
        graph.connect("source -> modulator")
    graph.connect("modulator -> channel -> demodulator -> decoder -> meter", "source -> meter.sent")
    return graph


def hard_case(snr_db: float, n: int, k: int | None = None, corrects: int = 0) -> Case:
    exact = float(bdtrc(corrects, n, ndtr(-(10 ** (snr_db / 20)))))
    return Case(lambda: hard_decisions(n, k), {"snr_db": [snr_db]}, exact)


def linear_case(scheme: str, snr_db: float, feedback_noise_var: float) -> Case:
    kind = ChanceLove if scheme == "chance_love" else SchalkwijkKailath
    exact = kind(6, 18, snr_db=snr_db, feedback_noise_var=feedback_noise_var).theoretical_bler()
    variables = {"code": scheme, "feedback_noise_var": feedback_noise_var, "power": "frozen"}
    return Case(lambda: Flowgraph.load("feedback_link", **variables), {"snr_db": [snr_db]}, exact)


def floor_case(folder: Path, n: int, weight: int, ebn0_db: float) -> Case:
    """A (3,6) LDPC code with a planted word, whose columns meet in checks as a Moebius ladder."""
    matrix = RegularLdpcCode(n, seed=1).parity_check().copy()
    rng = np.random.default_rng(weight)
    columns = rng.choice(n, weight, replace=False)
    matrix[:, columns] = 0
    pairs = [(i, (i + 1) % weight) for i in range(weight)]
    pairs += [(i, i + weight // 2) for i in range(weight // 2)]
    for row, pair in zip(rng.choice(len(matrix), len(pairs), replace=False), pairs, strict=True):
        matrix[row, columns[list(pair)]] = 1
    np.save(data := io.BytesIO(), matrix)
    write_whole(path := folder / f"rare_errors-{n}-{weight}.npy", data.getvalue())
    floor = float(ndtr(-math.sqrt(2 * weight * LdpcCode(matrix).k / n * 10 ** (ebn0_db / 10))))
    return Case(
        lambda: Flowgraph.load("ldpc_link", matrix=path), {"ebn0_db": [ebn0_db]}, floor, True
    )


def _counted(flowgraph: str, level: str, value: float, **variables: Any) -> Case:
    return Case(lambda: Flowgraph.load(flowgraph, **variables), {level: [value]})


def cases(folder: Path) -> dict[str, Case]:
    every = {
        "uncoded-14.5": hard_case(14.5, 16),
        "uncoded-17.4": hard_case(17.4, 16),
        "bch-8.8": hard_case(8.8, 31, 16, corrects=3),
        "bch-11.5": hard_case(11.5, 31, 16, corrects=3),
        "chance_love-2": linear_case("chance_love", 2, 0.01),
        "chance_love-3.5": linear_case("chance_love", 3.5, 0.01),
        "schalkwijk_kailath-minus0.65": linear_case("schalkwijk_kailath", -0.65, 0),
        "schalkwijk_kailath-minus0.3": linear_case("schalkwijk_kailath", -0.3, 0),
        "compact": _counted("feedback_link", "snr_db", 1),
        "robust_gru": _counted("feedback_link", "snr_db", 0.5, code="robust_gru-0.01"),
        "ldpc_128": _counted("ldpc_link", "ebn0_db", 5.4, k=64, n=128),
        "ldpc_1024": _counted("ldpc_link", "ebn0_db", 2.9),
        "polar_128": _counted("polar_link", "ebn0_db", 4.8, k=64, n=128),
        "viterbi": _counted("convolutional_link", "ebn0_db", 5.7, k=64),
        "floor_204_6": floor_case(folder, 204, 6, 7.5),
        "floor_1008_12": floor_case(folder, 1008, 12, 4.5),
        "floor_1008_20": floor_case(folder, 1008, 20, 4.0),
    }
    slow = ("robust_gru", "ldpc_1024", "polar_128", "floor")
    return {name: case._replace(is_slow=name.startswith(slow)) for name, case in every.items()}


def estimate(case: Case, seed: int, seconds: float | None = None) -> Row:
    """With next to no counting, and so without the check against a counted point."""
    return sweep(
        case.graph(), case.level, estimate=True, max_frames=1, seed=seed, duration=seconds
    )[0]


def reproduce(report: Report, only: Iterable[str] | None = None) -> None:
    """Count for half of the time, and then estimate the case that is furthest behind."""
    began, seconds = monotonic(), FULL_SECONDS * report.effort
    folder = report.folder
    every = cases(folder)
    chosen = list(only or every)
    path = folder / "rare_errors.json"
    stored: dict[str, Any] = {"format": FORMAT}
    if path.exists():
        stored = read_json(path, 16 << 20, "a study")
    if stored.get("format") != FORMAT:
        raise InputError(f"{path} is not this study's; choose another folder")
    counts, found = stored.setdefault("counts", {}), stored.setdefault("estimates", {})
    uncounted = [
        name
        for name in chosen
        if not every[name].exact and counts.get(name, {}).get("stopped") != "errors"
    ]
    for name in uncounted:
        report.status.show(f"counting {name}")
        (counts[name],) = sweep(
            every[name].graph(),
            every[name].level,
            out=folder / f"rare_errors-{name}.csv",
            min_errors=every[name].counted_errors,
            max_frames=10**12,
            duration=_COUNTING_SHARE * seconds / len(uncounted),
        )
        write_whole(path, json.dumps(stored).encode())
    while (left := began + seconds - monotonic()) > 0:
        name = min(chosen, key=lambda each: len(found.get(each, ())) / every[each].estimates)
        if len(rows := found.setdefault(name, [])) >= every[name].estimates:
            break
        report.status.show(f"estimate {len(rows) + 1} of {name}")
        # Each case has seeds of its own, so that no two estimates share their noise.
        seed, before = report.seed + 1000 * list(every).index(name) + len(rows), _cpu_seconds()
        if (row := estimate(every[name], seed, left))["stopped"] != "time":
            rows.append(row | {"seed": seed, "cpu_seconds": _cpu_seconds() - before})
            write_whole(path, json.dumps(stored).encode())
    _write_table(report, every, counts, found)


def holds(case: Case, row: Row, count: Row | None = None) -> bool:
    """A count is itself uncertain, so there the two intervals have to overlap."""
    if count:
        low, high = count["bler_low"], count["bler_high"]
    else:
        low, high = case.exact, 1.0 if case.is_floor else case.exact
    return bool(row["bler_low"] <= high and low <= row["bler_high"])


def _cpu_seconds() -> float:
    return sum(os.times()[:4])


def _write_table(
    report: Report, every: dict[str, Case], counts: dict[str, Row], found: dict[str, list[Row]]
) -> None:
    lines = []
    for name, rows in ((name, found[name]) for name in every if found.get(name)):
        case, count = every[name], counts.get(name)
        figures = [row for row in rows if row["stopped"] == "estimated"]
        truth = measured(count) if count else "at least " * case.is_floor + number(case.exact or 0)
        mean = number(geometric_mean(row["bler"] for row in figures)) if figures else ""
        held = sum(holds(case, row, count) for row in figures)
        cpu = median(row["cpu_seconds"] for row in rows)
        lines.append([name, truth, mean, *map(str, (len(rows), len(figures), held)), f"{cpu:.0f}"])
    totals = [str(sum(int(line[column]) for line in lines)) for column in (3, 4, 5)]
    header = ["Case", "Truth", "Mean estimate", "Tries", "Figures", "Hold it", "CPU s each"]
    caption = "Estimates against exact rates, counts and planted error floors."
    report.table("coverage", caption, header, [*lines, ["All", "", "", *totals, ""]])
