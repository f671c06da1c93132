"""Kim et al.'s long messages, sent as many short feedback words, beside turbo codes."""

from .open_loop import open_loop
from .report import Report, Row, measured, number, published

_NOISE, _NOISES, _SNR_DB = "feedback_noise_var", (0.001, 0.01, 0.1), -1.0
_LENGTHS = (120, 300, 600, 1200)
_CODES = ("compact", "robust_gru_long-snr-1", "chance_love", "turbo_chance_love")
# Table 13, at feedback noise 0.01: the BER, and the BLER of 300 bits.
_PAPER = {"the paper's GRU": (7.32e-4, 1.02e-1), "Deepcode, as published": (1.31e-3, 2.98e-1)}
_ATTENTION_CODE = 1.16e-4


def compare(report: Report) -> None:
    found: dict[int, dict[str, list[Row]]] = {}
    for length in _LENGTHS:
        found[length] = {
            code: report.curve(
                "feedback_link", {_NOISE: _NOISES}, 4, code=code, k=length, snr_db=_SNR_DB
            )
            for code in _CODES
        }
        graph = open_loop("turbo", {"k": length}, iterations=10)
        turbo = report.point(graph, 4, snr_db=_SNR_DB)
        found[length]["turbo, no feedback"] = [turbo | {_NOISE: noise} for noise in _NOISES]
    rows = [
        [code, f"{noise:g}", number(found[300][code][index]["ber"])]
        + [number(found[length][code][index]["bler"]) for length in _LENGTHS]
        for code in found[300]
        for index, noise in enumerate(_NOISES[: 1 if "no feedback" in code else None])
    ]
    rows[-1][1] = ""
    rows += [
        [who, "0.01", number(ber), *(number(bler) if each == 300 else "" for each in _LENGTHS)]
        for who, (ber, bler) in _PAPER.items()
    ]
    header = ["Code", "Feedback noise", "BER", *(f"BLER, {each:,} bits" for each in _LENGTHS)]
    report.table("long", "Rate 1/3 at -1 dB. The BER is that of 300 bits.", header, rows)
    for name, rate, column in (("long_ber", "ber", 0), ("long", "bler", 1)):
        theirs = {
            who: published(_NOISE, [0.01], rate, [both[column]]) for who, both in _PAPER.items()
        }
        report.plot(name, "300 bits at rate 1/3 and -1 dB", found[300] | theirs, _NOISE, rate)
    _beside_attention_code(report)


def _beside_attention_code(report: Report) -> None:
    rows = [
        [code, measured(row), f"{row['frame_errors']:,}", f"{row['mean_power']:.3f}"]
        for code in ("robust_gru", "compact", "chance_love")
        for row in [report.point("feedback_link", 60, 0.5, code=code, k=48, snr_db=0.0)]
    ]
    rows.append(["AttentionCode, 50 bits, as published", number(_ATTENTION_CODE), "", ""])
    caption = "48 bits in 144 uses at 0 dB, with passive feedback at noise 0.01."
    report.table("48_bits", caption, ["Code", "BLER (95%)", "Errors", "Power"], rows)
