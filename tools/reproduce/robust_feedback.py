"""Kim et al.'s error rates against feedback noise and SNR, and on other channels."""

from ...runtime import Flowgraph
from ...runtime.files.shipped import shipped
from ..plot.drawing import save
from ..plot.weights import draw_weights
from . import feedback_gain, long_blocks, return_paths
from .open_loop import open_loop
from .report import DRAWING, LeftOut, Report, Row, measured, number, published

_NOISE, _NOISES = "feedback_noise_var", (0.01, 0.1, 1.0)
_SNRS_DB = tuple(half / 2 for half in range(-6, 4))
_PAPER = (3.34e-6, 1.63e-3, 1.32e-2)
_DEEPCODE = (5.46e-5, 6.25e-3, 8.07e-2)
# The paper has no figure for a delay of 5.
_DELAYS = {1: 6.24e-6, 2: 7.13e-6, 3: 2.18e-4, 4: 3.03e-4, 5: None, 6: 8.49e-4}
_QUANTISED = {8: 3.44e-6, 6: 9.98e-6, 5: 9.44e-5, 4: 4.70e-3}
_FADED = {3: 2.04e-2, 10: 4.33e-4, 100: 4.30e-6}
_FADED_GRUS = {3: "robust_gru_faded-rician3", 10: "robust_gru_faded-rician10"}


def reproduce(report: Report) -> None:
    against_noise(report)
    _against_snr(report)
    feedback_gain.compare(report)
    return_paths.compare(report)
    long_blocks.compare(report)
    _channels(report)
    weights(report)
    if report.long:
        from . import ablations

        ablations.compare(report)
    report.contents(_contents(report))


def _contents(report: Report) -> dict[str, str]:
    ablated = report.if_long('the table "ablations", at noise 0.1', "each row is a training")
    each_a_model = LeftOut("each point needs a model of its own, which loopwave train can make")
    return {
        "Figures 1, 2 and 8": DRAWING,
        "Figure 3, BLER by feedback noise": 'the table and plot "noise"; Deepcode as published',
        "Figure 4, BER of long blocks": 'the plot "long_ber"',
        "Figures 5 and 11, BLER of long blocks": 'the table and plot "long"',
        "Figures 6, 7 and 12, power and attention": 'the plot "weights", without Chance-Love',
        "Figure 9, no feedback": ablated,
        "Figure 10, other k and n": each_a_model,
        "Figure 13, a one-way decoder's weights": LeftOut("loopwave plot draws any model's"),
        "Tables 1 and 7 to 11, ablations": ablated,
        "Tables 2 to 4, delay, quantising and fading": 'the table "channels"',
        "Table 5, layers and widths": ablated,
        "Table 6, beside Deepcode": 'the plot "noise"',
        "Table 12, a CNN decoder": LeftOut("the paper does not give its sizes"),
        "Table 13, k = 6 at -1 dB": 'the table "long"',
        "Table 13, other k": each_a_model,
    }


def weights(report: Report) -> None:
    models = [shipped("models", "*")[f"{family}-0.1"] for family in ("compact", "robust_gru")]
    save(draw_weights(models, [], ""), report.picture("weights", "Power and attention"))


def _channels(report: Report) -> None:
    cases: list[tuple[str, str, Row, int, float | None]] = [
        (label, flowgraph, {variable: value, "code": "compact"}, value, theirs)
        for label, flowgraph, variable, paper in (
            ("Delay", "feedback_link", "feedback_delay", _DELAYS),
            ("Quantiser bits", "feedback_link", "feedback_bits", _QUANTISED),
            ("Rician K-factor", "faded_feedback_link", "k_factor", _FADED),
        )
        for value, theirs in paper.items()
    ]
    cases += [
        ("Rician K-factor", "faded_feedback_link", {"k_factor": k, "code": model}, k, _FADED[k])
        for k, model in _FADED_GRUS.items()
        if k in _FADED
    ]
    rows = []
    for label, flowgraph, variables, value, theirs in cases:
        found = report.point(flowgraph, 20, snr_db=1.0, feedback_noise_var=0.01, **variables)
        rows.append([f"{label} {value}", variables["code"], measured(found)])
        rows[-1] += [f"{found['mean_power']:.3f}", number(theirs) if theirs else ""]
    header = ["Channel", "Code", "BLER (95%)", "Power", "The paper's GRU"]
    report.table("channels", "Tables 2 to 4 of the paper, at 1 dB and noise 0.01.", header, rows)


def against_noise(report: Report) -> None:
    curves = {
        # Errors are so rare at the least noise that a hundred take minutes.
        code: report.curve("feedback_link", {_NOISE: _NOISES[:1]}, 600, 0.25, code=code)
        + report.curve("feedback_link", {_NOISE: _NOISES[1:]}, 30, 10, code=code)
        for code in ("compact", "robust_gru", "chance_love", "tbcc_chance_love")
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
    curves["Deepcode, as published"] = published(_NOISE, _NOISES, "bler", _DEEPCODE)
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
        "repetition": open_loop("repetition", {"k": 6, "n": 18}),
        "TBCC, no feedback": open_loop("convolutional", {"k": 6} | tail_biting),
    }
