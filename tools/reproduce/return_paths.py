"""Four uses of a return path, at equal mean length and energy."""

import math

from ...runtime import Flowgraph
from ..sweep import sweep
from .report import Report, Row, measured

_K, _USES = 6, 18
_SNRS_DB = (-3.0, -2.0, -1.0, -0.5, 0.0, 0.5, 1.0)
_MODULO_FROM_DB = -0.5  # below it there is no design
_SECONDS = 15


def compare(report: Report) -> None:
    def curve(code: str, lowest: float = -math.inf) -> list[Row]:
        snrs = [each for each in _SNRS_DB if each >= lowest]
        return report.curve("feedback_link", {"snr_db": snrs}, _SECONDS, 0.25, code=code)

    curves = {
        "Learned (compact)": curve("compact"),
        "Linear (Chance-Love)": curve("chance_love"),
        "Modulo-SK": curve("modulo_sk", _MODULO_FROM_DB),
        "HARQ (tail-biting)": [_harq(report, snr_db) for snr_db in _SNRS_DB],
    }
    rows = [
        [
            *(label, f"{row['snr_db']:g}", measured(row), f"{row['mean_channel_uses']:.2f}"),
            *(f"{row['mean_power']:.3f}", f"{row['mean_return_uses']:.1f}"),
            f"{row['return_power']:.2f}" if "return_power" in row else "bits",
        ]
        for label, found in curves.items()
        for row in found
    ]
    header = ["Code", "SNR, dB", "BLER (95%)", "Mean uses", "Power", "Return uses", "Return power"]
    title = f"{_K} bits in a mean of {_USES} uses, feedback noise 0.01"
    report.table("return_paths", f"{title}.", header, rows)
    report.plot("return_paths", title, curves, "snr_db")


def _harq(report: Report, snr_db: float) -> Row:
    """With the doubt at which the mean length is right, found on another seed."""
    graph = Flowgraph.load("harq_link", k=_K)
    low, high = -20.0, -0.01
    for _ in range(10):
        middle = (low + high) / 2
        (row,) = sweep(
            graph.with_variables(doubt=math.exp(middle)),
            {"snr_db": [snr_db]},
            min_errors=10**9,
            max_frames=max(round(20_000 * report.effort), 500),
            seed=report.seed + 1,
            workers=1,
        )
        low, high = (middle, high) if row["mean_channel_uses"] > _USES else (low, middle)
    return report.point(graph, _SECONDS, snr_db=snr_db, doubt=math.exp(high))
