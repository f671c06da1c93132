"""The uses of a return path, at equal mean length, energy, peaks and return power."""

import functools
import math
from contextlib import suppress
from typing import Any

from scipy.special import ndtr

from ...runtime import Flowgraph, InputError
from ..sweep import sweep
from .report import Report, Row, measured

_K, _USES, _PEAK_DB = 6, 18, 6.0
_SNRS_DB = (-3.0, -2.0, -1.0, 0.0, 1.0)
# The plot has the first of these return paths, and the table has each at 0 dB too.
_RETURN_SNRS_DB = (20.0, 10.0)
_SECONDS = 15
_SCHEMES = {
    "Learned, variable length (adaptive)": "adaptive",
    "Posterior matching": "posterior_matching",
    "HARQ (tail-biting)": "harq",
    "Modulo-SK": "modulo_sk",
    "Learned, fixed length (compact)": "compact",
    "Linear (Chance-Love)": "chance_love",
    "No feedback, any peaks": "no_feedback",
}
# The doubt is sought between these powers of e, which are within what every scheme takes.
_LEAST_LOG_DOUBT, _MOST_LOG_DOUBT, _HALVINGS = -20.0, -0.7, 5


def compare(report: Report) -> None:
    quiet, noisy = _RETURN_SNRS_DB
    channels = [(snr_db, quiet) for snr_db in _SNRS_DB] + [(0.0, noisy)]
    curves: dict[str, list[Row]] = {label: [] for label in _SCHEMES}
    rows = []
    for label, code in _SCHEMES.items():
        for snr_db, return_snr_db in channels:
            if not (row := _point(report, code, snr_db, return_snr_db)):
                continue
            curves[label] += [row] * (return_snr_db == quiet)
            rows.append(
                [
                    *(label, f"{snr_db:g}", f"{return_snr_db:g}", measured(row)),
                    *(f"{row['mean_channel_uses']:.2f}", f"{row['mean_power']:.3f}"),
                    f"{row['peak_db']:.1f}",
                ]
            )
    header = ["Code", "SNR, dB", "Return SNR, dB", "BLER (95%)", "Mean uses", "Power", "Peak, dB"]
    title = f"{_K} bits in a mean of {_USES} uses, peaks of {_PEAK_DB:g} dB"
    report.table("return_paths", f"{title}, at unit power both ways.", header, rows)
    report.plot("return_paths", f"{title}, return SNR {quiet:g} dB", curves, "snr_db")


def _point(report: Report, code: str, snr_db: float, return_snr_db: float) -> Row | None:
    """None where the scheme has no design for the channel."""
    noise_var = 10 ** (-return_snr_db / 10)
    if code == "harq":
        # Each answer is one BPSK symbol. Where those are often wrong, it waits for two.
        flips = float(ndtr(-(noise_var**-0.5)))
        graphs = [
            Flowgraph.load("harq_link", k=_K, answer_error_rate=flips, confirmations=count)
            for count in ((1, 2) if flips > 1e-9 else (1,))
        ]
        rows = [_at_mean_length(report, graph, snr_db) for graph in graphs]
        return min(rows, key=lambda row: row["bler"])
    if code in ("compact", "chance_love"):
        # An echo holds the forward noise too, and is turned down to unit power.
        noise_var *= 1 + 10 ** (-snr_db / 10)
    settings: dict[str, Any] = {"feedback_noise_var": noise_var, "peak_limit_db": _PEAK_DB}
    if code == "no_feedback":
        del settings["peak_limit_db"]  # its words were not made to be clipped
    graph = Flowgraph.load("feedback_link", code=code, snr_db=snr_db, **settings)
    if code in ("adaptive", "posterior_matching"):
        return _at_mean_length(report, graph, snr_db)
    with suppress(InputError):
        graph.check()
        return report.point(graph, _SECONDS, 0.25, snr_db=snr_db)
    return None


def _at_mean_length(report: Report, graph: Flowgraph, snr_db: float) -> Row:
    """With the doubt at which the mean length is right, found on another seed."""

    @functools.cache
    def excess(log_doubt: float) -> float:
        (row,) = sweep(
            graph.with_variables(doubt=math.exp(log_doubt)),
            {"snr_db": [snr_db]},
            min_errors=10**9,
            max_frames=max(round(8000 * report.effort), 200),
            seed=report.seed + 1,
            workers=1,
        )
        return float(row["mean_channel_uses"] - _USES)

    low, high = _LEAST_LOG_DOUBT, _MOST_LOG_DOUBT
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        low, high = (middle, high) if excess(middle) > 0 else (low, middle)
    share = min(max(excess(low) / max(excess(low) - excess(high), 1e-9), 0), 1)
    doubt = math.exp(low + share * (high - low))
    return report.point(graph, _SECONDS, 0.25, snr_db=snr_db, doubt=doubt)
