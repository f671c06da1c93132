"""What feedback gains over the best that can be done without it, at the same k, n and power."""

import math

from scipy import special, stats

from ...runtime import Flowgraph
from ..sweep import sweep
from .open_loop import open_loop
from .report import Report, Row, measured, number, published

K, USES = 6, 18
# Of all tail-biting codes of this size, these have the lowest union bound at 1 dB.
BEST_GENERATORS = "3,7,27"

_SNRS_DB = (-3.0, -2.0, -1.0, -0.5, 0.0, 0.5, 1.0, 1.5, 2.0, 3.0)
_SECONDS = 60
# A point that needs more frames than this is estimated.
_MOST_COUNTED = 2 * 10**7


def compare(report: Report) -> None:
    over = {"snr_db": _SNRS_DB}
    best = {"k": K, "generators": BEST_GENERATORS, "termination": "tail_biting"}
    plain = report.curve(open_loop("convolutional", best), over, _SECONDS, 10)
    linear, learned = (_deep_curve(report, code) for code in ("chance_love", "compact"))
    bound = [sphere_packing_bound(K, USES, snr_db) for snr_db in _SNRS_DB]
    curves = {
        "No feedback: the best binary code found": plain,
        "No feedback: Shannon's lower bound": published("snr_db", _SNRS_DB, "bler", bound),
        "Feedback: linear (Chance-Love)": linear,
        "Feedback: learned (compact)": learned,
    }
    rows = [
        [f"{snr_db:g}", measured(first), number(least), *map(measured, others)]
        for snr_db, first, least, *others in zip(
            _SNRS_DB, plain, bound, linear, learned, strict=True
        )
    ]
    title = f"{K} bits in {USES} uses at unit power, feedback noise 0.01"
    report.table("gain", f"BLER (95%) of {title}; ~ is estimated.", ["SNR, dB", *curves], rows)
    report.plot("gain", title, curves, "snr_db")


def _deep_curve(report: Report, code: str) -> list[Row]:
    report.status.show(f"measuring {code}")
    return sweep(
        Flowgraph.load("feedback_link", code=code),
        {"snr_db": _SNRS_DB},
        min_errors=report.errors // 4,
        max_frames=_MOST_COUNTED,
        max_seconds=10 * _SECONDS * report.effort**2,
        seed=report.seed,
        estimate=True,
    )


def sphere_packing_bound(k: int, n: int, snr_db: float) -> float:
    """Shannon's (1959) least BLER for 2^k words of equal energy in n real uses, with no feedback.

    At best, each word is decoded within a cone that takes its even share of the sphere.
    """
    squared_sine = special.betaincinv((n - 1) / 2, 0.5, 2 / 2**k)
    cotangent = math.sqrt(1 / squared_sine - 1)
    distance = math.sqrt(n * 10 ** (snr_db / 10))
    return float(stats.nct.cdf(math.sqrt(n - 1) * cotangent, n - 1, distance))
