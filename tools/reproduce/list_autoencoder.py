"""The list autoencoder with the CRC and the genie, beside classical codes of the same rate."""

import math
from typing import Any

from ...runtime import Control, Flowgraph
from .report import Report, Row, measured, number, published

_SNRS_DB = (0.0, 1.0, 2.0, 3.0)
# From TurboAE's authors, for 100 bits with no CRC.
_TURBO_AE = (9.4e-2, 1.1e-2, 1.2e-3)
_MESSAGE_BITS, _USES = 84, 300
_CLASSICAL_EBN0_DB = (1.0, 1.5, 2.0, 2.5, 3.0)


def reproduce(report: Report) -> None:
    crc, genie = (
        [_run(report, 30, snr_db=s, selector=by) for s in _SNRS_DB] for by in ("crc", "genie")
    )
    rows = [
        [
            *(f"{ours[key]:.2f}" for key in ("snr_db", "ebn0_db")),
            measured(ours),
            measured(bound).partition(" (")[0],
            f"{ours['undetected_errors']} in {ours['frames']:,}",
            number(theirs, 1) if theirs else "",
        ]
        for ours, bound, theirs in zip(crc, genie, (*_TURBO_AE, None), strict=True)
    ]
    header = ["SNR, dB", "Eb/N0", "BLER with the CRC (95%)", "With the genie", "Undetected"]
    header += ["TurboAE, one candidate"]
    report.table("selectors", "The shipped model: 84 bits and a CRC-16 in 300 uses.", header, rows)
    rows = [
        [size, *(measured(_run(report, 15, snr_db=s, model=f"list-{size}")) for s in (1.0, 3.0))]
        for size in ("1", "8", "64")
    ]
    report.table("sizes", "Equal size and training.", ["List", "BLER at 1 dB", "At 3 dB"], rows)
    undetected = [
        {key: r[key] for key in ("ebn0_db", "frames")} | {"frame_errors": r["undetected_errors"]}
        for r in crc
    ]
    over = {"ebn0_db": _CLASSICAL_EBN0_DB}
    curves = {
        "list autoencoder, CRC": crc,
        "its undetected errors": undetected,
        "TurboAE, as published": published(
            "ebn0_db", [s + 10 * math.log10(1.5) for s in _SNRS_DB[:3]], "bler", _TURBO_AE
        ),
        "turbo (276,88)": report.curve("turbo_link", over, 3, k=88, iterations=8),
        "polar, CRC-11, list of 32": report.curve(
            "polar_link", over, 3, k=_MESSAGE_BITS, n=_USES, list_size=32
        ),
    }
    report.plot("codes", "About 84 bits in 300 uses, CRCs paid for", curves, "ebn0_db")


def _run(report: Report, seconds: float, **variables: Any) -> Row:
    """As a live run, whose summary also counts the undetected errors."""
    control = Control()

    def watch(summary: Row) -> None:
        report.status.show(f"measuring the list autoencoder: {variables}")
        if summary.get("frame_errors", 0) >= report.errors:
            control.stop()

    graph = Flowgraph.load("list_link", **variables)
    options: Row = {"seed": report.seed, "fused": True, "watch": watch, "control": control}
    summary = graph.run(duration=seconds * report.effort, **options)
    if summary["status"] == "interrupted":
        raise KeyboardInterrupt
    return summary
