"""The DEF codes beside Deepcode and 5G LDPC of the same size, with noiseless feedback."""

import math

from .report import DRAWING, LeftOut, Report, Row, measured

# For each Q, its k and the LDPC code's modulation.
_SIZES = {2: (50, "bpsk"), 4: (100, "pam4")}
# For each Q and code, the model that was trained at each SNR.
_MODELS: dict[int, dict[str, dict[float, str]]] = {
    2: {
        "DEF-LSTM": {
            **{snr_db: f"def_lstm-q2-snr{snr_db:g}" for snr_db in (-2, -1.5, 0)},
            -1: "def_lstm-q2",
        },
        "DEF-LSTM, decoder extended too": {-1.5: "def_lstm_both-q2-snr-1.5"},
        "Deep-LSTM": {-1.5: "deep_lstm-q2-snr-1.5"},
        "DEF": {-1.5: "def-q2-snr-1.5", -1: "def-q2"},
        "Deepcode": {
            **{snr_db: f"deepcode-q2-snr{snr_db:g}" for snr_db in (-2, -1.5, 0)},
            -1: "deepcode-q2",
        },
        "DEF-LSTM, plain noise only": {-1: "def_lstm_start"},
    },
    4: {
        "DEF-LSTM": {4: "def_lstm-q4-snr4", 5: "def_lstm_tilted-q4"},
        "DEF-LSTM, plain noise only": {5: "def_lstm-q4"},
        "Pseudo-Deepcode": {4: "pseudo_deepcode-q4-snr4", 5: "pseudo_deepcode-q4"},
    },
}
_UNEQUAL = {
    2: "At -1 dB, only the first DEF-LSTM was trained on noise that seeks out errors.",
    4: "Only the first DEF-LSTM was trained on noise that seeks out errors.",
}
_SECONDS = 80
_CONTENTS = {
    "Figures 1 to 3": DRAWING,
    "Tables 1 and 2, the maps": "in every model, with table 2's misprint mended",
    "Table 3, the training": LeftOut(
        "it needs a GPU; it is the recipes def_paper and def_lstm_paper"
    ),
    "Tables 4 and 5, the architectures": "in the models, at the paper's sizes",
    "Figure 4, Q = 2": 'the table and plot "q2"; all five codes at -1.5 dB, and fewer elsewhere',
    "Figure 4, Deepcode as first trained": LeftOut("that training is another paper's"),
    "Figure 5, Q = 4": 'the table and plot "q4", at 4 and 5 dB',
    "Figure 5, at 6 dB": LeftOut("errors are too rare there to count on a CPU"),
}


def reproduce(report: Report) -> None:
    for q in _MODELS:
        _compare(report, q)
    report.contents(_CONTENTS)


def _compare(report: Report, q: int) -> None:
    (k, modulation), rows = _SIZES[q], []
    curves: dict[str, list[Row]] = {label: [] for label in ("5G LDPC", *_MODELS[q])}
    for snr_db in sorted({each for models in _MODELS[q].values() for each in models}):
        ldpc = ldpc_baseline(report, snr_db, k, modulation)
        curves["5G LDPC"].append(ldpc)
        rows.append([f"{snr_db:g}", "5G LDPC", *_cells(ldpc), ""])
        for label, models in _MODELS[q].items():
            if snr_db in models:
                channel: Row = {"snr_db": snr_db, "feedback_noise_var": 0}
                row = report.point("feedback_link", _SECONDS, 0.5, code=models[snr_db], **channel)
                curves[label].append(row)
                rows.append([f"{snr_db:g}", label, *_cells(row), _lead(ldpc, row)])
    header = ["SNR, dB", "Code", "BLER (95%)", "Errors", "BER", "Power", "Peak, dB"]
    title = f"{k} bits in 153 uses, noiseless feedback"
    caption = f"{title}, a model for each SNR. {_UNEQUAL[q]}"
    report.table(f"q{q}", caption, [*header, "LDPC's BLER divided by this code's"], rows)
    report.plot(f"q{q}", title, curves, "snr_db")


def ldpc_baseline(report: Report, snr_db: float, k: int, modulation: str) -> Row:
    n, ebn0_db = 153 * k // 50, snr_db + 10 * math.log10(153 / k / 2)
    settings: Row = {"algorithm": "sum_product", "iterations": 50, "modulation": modulation}
    return report.point("ldpc_link", 10, ebn0_db=ebn0_db, k=k, n=n, **settings)


def _cells(row: Row) -> list[str]:
    rates = [measured(row), f"{row['frame_errors']:,}", measured(row, "ber").partition(" (")[0]]
    return [*rates, f"{row['mean_power']:.3f}", f"{row['peak_db']:.0f}"]


def _lead(ldpc: Row, row: Row) -> str:
    """With few errors, the most that can be said is a bound."""
    if row["frame_errors"] < 100:
        return f"over {ldpc['bler'] / row['bler_high']:,.0f}"
    ratio = ldpc["bler"] / row["bler"]
    return f"{ratio:,.0f}" if ratio >= 10 else f"{ratio:.1f}"
