"""The DEF codes beside Deepcode and 5G LDPC of the same size, with noiseless feedback."""

import math

from .report import Report, Row, measured

_CLAIM = "1,000 or more"
_DEEPCODE_BER = "1.3e-4"
_SNRS_DB = (-2.0, -1.5, -1.0, -0.5)


def reproduce(report: Report) -> None:
    rows, curves = [], {}
    for snr_db, k, modulation, names in (
        (-1.0, 50, "bpsk", ("def_lstm-q2", "def-q2", "deepcode-q2")),
        (5.0, 100, "pam4", ("def_lstm-q4",)),
    ):
        ldpc = ldpc_baseline(report, snr_db, k, modulation)
        rows.append([f"5G LDPC, {modulation}", f"{k}", f"{snr_db:g}", *_cells(ldpc), "", ""])
        for name in names:
            row = report.point(
                "feedback_link", 180, 25 / k, snr_db=snr_db, code=name, feedback_noise_var=0
            )
            ratio = f"{ldpc['bler'] / row['bler']:,.0f}" if row["bler"] else "no errors"
            paper = {"def_lstm": f"ratio {_CLAIM}", "deepcode": f"BER {_DEEPCODE_BER}"}
            rows.append(
                [name, f"{k}", f"{snr_db:g}", *_cells(row), ratio, paper.get(name[:-3], "")]
            )
    header = ["Code", "k", "SNR, dB", "BLER (95%)", "BER", "Power"]
    header += ["LDPC's BLER divided by this code's", "Published"]
    report.table("codes", "153 real channel uses, noiseless feedback.", header, rows)
    for name in ("def_lstm", "def", "deepcode"):
        curves[name] = report.curve(
            "feedback_link", {"snr_db": _SNRS_DB}, 5, code=f"{name}-q2", feedback_noise_var=0
        )
    curves["5G LDPC"] = [ldpc_baseline(report, snr_db, 50, "bpsk") for snr_db in _SNRS_DB]
    report.plot("snr", "k = 50, n = 153, trained at -1 dB, at unit power", curves, "snr_db")


def ldpc_baseline(report: Report, snr_db: float, k: int, modulation: str) -> Row:
    n, ebn0_db = 153 * k // 50, snr_db + 10 * math.log10(153 / k / 2)
    settings: Row = {"algorithm": "sum_product", "iterations": 50, "modulation": modulation}
    return report.point("ldpc_link", 10, ebn0_db=ebn0_db, k=k, n=n, **settings)


def _cells(row: Row) -> list[str]:
    return [measured(row), measured(row, "ber").partition(" (")[0], f"{row['mean_power']:.4f}"]
