"""Every scenario of the paper, plain and with its shipped vector."""

import math
from typing import Any

from .report import Report, Row, measured

_LDPC = {"k": 32, "n": 64, "algorithm": "sum_product", "schedule": "flooding", "ebn0_db": 5.0}
_POLAR = {"k": 32, "n": 64, "crc": "none", "algorithm": "bp", "ebn0_db": 5.0}
_BLIND = {"side_information": False, "ebn0_db": 10.0}

# Each vector's name, and the flowgraph and variables that it was found for.
SCENARIOS: dict[str, tuple[str, dict[str, Any]]] = {
    "ldpc_64-bp3": ("ldpc_link", _LDPC | {"iterations": 3}),
    "ldpc_64-bp5": ("ldpc_link", _LDPC | {"iterations": 5}),
    "ldpc_64-bp3-qam4": ("ldpc_link", _LDPC | {"iterations": 3, "modulation": "qam4"}),
    "ldpc_64-bp5-qam4": ("ldpc_link", _LDPC | {"iterations": 5, "modulation": "qam4"}),
    "polar_64-bp3": ("polar_link", _POLAR | {"iterations": 3}),
    "polar_64-bp5": ("polar_link", _POLAR | {"iterations": 5}),
    "polar_64-neural_bp": ("neural_link", {"model": "neural_bp-polar_64", "ebn0_db": 5.0}),
    "polar_64-ecct": ("neural_link", {"model": "ecct-polar_64", "ebn0_db": 5.0}),
    "polar_64-bp3-faded": ("faded_polar_link", {"iterations": 3, "ebn0_db": 8.0}),
    "polar_64-bp5-faded": ("faded_polar_link", {"iterations": 5, "ebn0_db": 8.0}),
    "polar_64-bp3-faded_unknown": ("faded_polar_link", _BLIND | {"iterations": 3}),
    "polar_64-bp5-faded_unknown": ("faded_polar_link", _BLIND | {"iterations": 5}),
    "polar_512-bp5": ("polar_link", _POLAR | {"k": 256, "n": 512, "iterations": 5, "ebn0_db": 3.5}),
    "polar_512-neural_bp": ("neural_link", {"model": "neural_bp-polar_512", "ebn0_db": 3.5}),
    "neural_bcjr": ("neural_link", {"model": "neural_bcjr", "ebn0_db": 5.0}),
    "neural_bcjr-bursty": (
        "neural_link",
        {"model": "neural_bcjr-bursty", "burst_probability": 0.05, "ebn0_db": 5.0},
    ),
}
_PLOTTED = ("ldpc_64-bp3", "ldpc_64-bp5", "polar_64-bp3")
_RECURSIVE = {"k": 100, "generators": "7,5", "feedback": "7", "termination": "truncated"}
# Each neural decoder, and the classical one that it stands in for.
_RIVALS: dict[str, tuple[str, dict[str, Any]]] = {
    **{
        f"neural_bp-{code}": SCENARIOS[f"{code}-bp{iterations}"]
        for code, iterations in (("ldpc_64", 5), ("polar_64", 3), ("polar_512", 5))
    },
    "neural_bcjr": ("convolutional_link", _RECURSIVE | {"algorithm": "bcjr", "ebn0_db": 4.0}),
}


def reproduce(report: Report) -> None:
    _scenarios(report)
    _decoders(report)
    _curves(report)


def _scenarios(report: Report) -> None:
    rows = []
    for name, (flowgraph, variables) in SCENARIOS.items():
        plain, attacked = (
            report.point(flowgraph, 6, 50, **variables, attack=each) for each in ("", name)
        )
        rates = [measured(plain, "ber"), measured(attacked, "ber"), _gain(plain, attacked)]
        power = f"{attacked['mean_power'] / plain['mean_power']:.4f}"
        rows.append([name, f"{variables['ebn0_db']:g}", *rates, power])
    header = ["Vector", "Eb/N0", "BER, plain", "BER, attacked", "Gain (95%)", "Power, over plain"]
    caption = "The paper gives its results as plots only; its text has about 1.1 for ECCT."
    report.table("scenarios", caption, header, rows)


def _decoders(report: Report) -> None:
    rows = []
    for model, (flowgraph, variables) in _RIVALS.items():
        ebn0_db = variables["ebn0_db"]
        neural = report.point("neural_link", 4, 5, model=model, ebn0_db=ebn0_db)
        plain, noisier = (
            report.point(flowgraph, 2, 5, **variables | {"ebn0_db": ebn0_db - loss})
            for loss in (0, 0.5)
        )
        rows.append(
            [model, f"{ebn0_db:g}", *(measured(r, "ber") for r in (neural, plain, noisier))]
        )
    header = ["Model", "Eb/N0", "BER", "Classical decoder", "The same, 0.5 dB lower"]
    report.table("decoders", "Beside BP with as many iterations, or BCJR.", header, rows)


def _curves(report: Report) -> None:
    curves = {}
    for name in _PLOTTED:
        flowgraph, variables = SCENARIOS[name]
        for label, attack in ((name, ""), (f"{name}, attacked", name)):
            over = {"ebn0_db": (2, 3, 4, 5, 6)}
            curves[label] = report.curve(flowgraph, over, 2, **variables, attack=attack)
    report.plot("curves", "(64,32) codes, at equal power", curves, "ebn0_db", "ber")


def _gain(plain: Row, attacked: Row) -> str:
    """The two intervals' reaches on a logarithmic scale add as squares."""
    if not (plain["ber_low"] and attacked["ber_low"]):
        return "too few errors"
    gain = plain["ber"] / attacked["ber"]
    reach = math.hypot(
        *(math.log(row["ber_high"] / row["ber_low"]) / 2 for row in (plain, attacked))
    )
    low, high = gain * math.exp(-reach), gain * math.exp(reach)
    return f"{gain:.2f} ({low:.2f} to {high:.2f})" + ("" if low > 1 else ", so no gain is shown")
