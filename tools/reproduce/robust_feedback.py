"""Kim et al.'s error rates against feedback noise, and their tables 2 to 4."""

from typing import Any

from ...runtime import Flowgraph
from ...runtime.files.shipped import shipped
from ..plot.figure import save
from ..plot.weights import draw_weights
from . import return_paths
from .report import Report, measured, number, published

_NOISE, _NOISES = "feedback_noise_var", (0.01, 0.1, 1.0)
_SNRS_DB = tuple(half / 2 for half in range(-6, 4))
_PAPER = (3.34e-6, 1.63e-3, 1.32e-2)
# A model ships for each of these delays.
_DELAYS = {2: 7.13e-6, 6: 8.49e-4}
_QUANTISED = {8: 3.44e-6, 6: 9.98e-6, 5: 9.44e-5, 4: 4.70e-3}
_FADED = {3: 2.04e-2, 10: 4.33e-4, 100: 4.30e-6}


def reproduce(report: Report) -> None:
    _against_noise(report)
    _against_snr(report)
    return_paths.compare(report)
    channel = {"snr_db": 1.0, "feedback_noise_var": 0.01}
    rows = [
        [f"{label} {value}", measured(found), f"{found['mean_power']:.3f}", number(theirs)]
        for label, flowgraph, variable, paper in (
            ("Delay", "feedback_link", "feedback_delay", _DELAYS),
            ("Quantiser bits", "feedback_link", "feedback_bits", _QUANTISED),
            ("Rician K-factor", "faded_feedback_link", "k_factor", _FADED),
        )
        for value, theirs in paper.items()
        for found in [report.point(flowgraph, 20, **channel, **{variable: value})]
    ]
    caption = "Tables 2 to 4 of the paper, with Loopwave's compact code at 1 dB and noise 0.01."
    report.table("channels", caption, ["Channel", "BLER (95%)", "Power", "The paper's GRU"], rows)
    models = [shipped("models", "*")[f"{family}-0.1"] for family in ("compact", "robust_gru")]
    save(draw_weights(models, [], ""), report.picture("weights", "Power and attention"))


def _against_noise(report: Report) -> None:
    curves = {
        # Errors are so rare at the least noise that a hundred take minutes.
        code: report.curve("feedback_link", {_NOISE: _NOISES[:1]}, 600, 0.25, code=code)
        + report.curve("feedback_link", {_NOISE: _NOISES[1:]}, 30, 10, code=code)
        for code in ("compact", "robust_gru", "chance_love")
    }
    rows = [
        [
            code,
            f"{noise:g}",
            measured(row),
            f"{row['frame_errors']:,}",
            f"{row['mean_power']:.4f}",
            f"{row['peak_db']:.0f}",
            number(theirs),
        ]
        for code in ("compact", "robust_gru")
        for noise, theirs, row in zip(_NOISES, _PAPER, curves[code], strict=True)
    ]
    header = ["Model", "Feedback noise", "BLER (95%)", "Errors", "Power", "Peak, dB"]
    header += ["The paper's GRU, 2 layers of 50"]
    report.table("noise", "k = 6, n = 18, 1 dB.", header, rows)
    curves["the paper's GRU"] = published("feedback_noise_var", _NOISES, "bler", _PAPER)
    for label, graph in open_loop_baselines().items():
        row = report.point(graph, 10, snr_db=1.0)
        curves[label] = [row | {"feedback_noise_var": noise} for noise in _NOISES]
    report.plot("noise", "k = 6, n = 18, 1 dB", curves, "feedback_noise_var")


def _against_snr(report: Report) -> None:
    curves = {
        f"{code}, feedback noise {noise:g}": report.curve(
            "feedback_link", {"snr_db": _SNRS_DB}, 25, code=code, feedback_noise_var=noise
        )
        for noise in _NOISES[:2]
        for code in ("compact", "chance_love")
    }
    rows = [
        [f"{snr_db:g}", *map(measured, found)]
        for snr_db, *found in zip(_SNRS_DB, *curves.values(), strict=True)
    ]
    powers = [row["mean_power"] for curve in curves.values() for row in curve]
    span = f"{min(powers):.3f} to {max(powers):.3f}"
    caption = f"BLER (95%) of Loopwave's compact code and of Chance-Love, at powers from {span}."
    report.table("snr", caption, ["SNR, dB", *curves], rows)
    report.plot("snr", "6 bits in 18 uses, at unit power", curves, "snr_db")


def open_loop_baselines() -> dict[str, Flowgraph]:
    tail_biting = {"generators": "133,171,165", "termination": "tail_biting"}
    return {
        "repetition": _open_loop("repetition", {"n": 18}),
        "TBCC, no feedback": _open_loop("convolutional", tail_biting),
    }


def _open_loop(kind: str, settings: dict[str, Any]) -> Flowgraph:
    graph = Flowgraph(kind, {"snr_db": 1.0})
    graph.share("code", kind, k=6, **settings)
    graph.add("source", "random_bits", length="@code.k")
    graph.add("encoder", "encoder", code="@code")
    graph.add("channel", "awgn", snr_db="$snr_db")
    graph.add("decoder", f"{kind}_decoder", code="@code")
    for name, block in (("modulator",) * 2, ("demodulator",) * 2, ("meter", "error_meter")):
        graph.add(name, block)
    graph.connect("source -> encoder -> modulator -> channel -> demodulator -> decoder -> meter")
    graph.connect("source -> meter.sent")
    return graph
