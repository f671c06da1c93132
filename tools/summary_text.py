"""A run's summary in words."""

from typing import Any

from . import station_text
from .terminal import printable, table

Summary = dict[str, Any]

_MUCH_FASTER = 1.4
_LEVELS = {"snr_db": "SNR", "ebn0_db": "Eb/N0", "esn0_db": "Es/N0"}
# What the rows below put into words. Anything else that a block reports is shown as it is.
_WORDED = {
    *_LEVELS,
    *("frames", "bits", "frame_errors", "bit_errors", "bler", "ber", "bler_interval"),
    *("ber_interval", "info_mbps", "mean_power", "noise_var", "round_trip_us", "dropped", "late"),
    *("file_bytes", "bad_frames", "file_whole", "file_written"),
    *("latency_us", "segments", "lost_feedback"),
    *("peak_db", "off_power", "true_snr_db", "power_by_segment"),
    *("channel_uses", "mean_channel_uses", "delivered_frames"),
}


def rate(summary: Summary, name: str) -> str:
    """An error rate, or its upper bound while there are no errors."""
    return f"{summary[name]:.3e}" if summary[name] else f"< {summary[f'{name}_interval'][1]:.1e}"


def power_text(figures: Summary) -> str:
    """The power that a run or a segment measured, and what that does to its SNR."""
    text = f"{figures['mean_power']:.4f} measured"
    if figures.get("peak_db") is not None:
        text += f", with peaks {figures['peak_db']:.1f} dB above it"
    # A run whose noise was changed has no one SNR, so its segments give theirs.
    return text + (off_power_text(figures) if not figures.get("changes") else "")


def off_power_text(figures: Summary) -> str:
    if not figures.get("off_power"):
        return ""
    true_snr_db = figures.get("true_snr_db")
    return "; NOT 1" + ("" if true_snr_db is None else f", so the true SNR is {true_snr_db:.2f} dB")


def current_power_warning(summary: Summary) -> str:
    """What to say while the present segment's power is not 1, or else the empty string."""
    current = (summary.get("segments") or [summary])[-1]
    if not current.get("off_power"):
        return ""
    return f"power {current['mean_power']:.3f}{off_power_text(current)}"


def place(block: dict[str, Any]) -> str:
    """A block's pid and the number of its other copies, or the other host that it runs on."""
    others = f" +{len(block['copies']) - 1}" if "copies" in block else ""
    return f"{block['pid'] or block.get('host')}{others}"


def figures(summary: Summary) -> list[list[str]]:
    """Rows of a label and a text."""
    rows = [["frames", f"{summary['frames']:,} in {summary['seconds']:.1f} s"]]
    for name, errors, unit in (("bler", "frame_errors", "frames"), ("ber", "bit_errors", "bits")):
        if summary.get(name) is not None and {f"{name}_interval", errors, unit} <= set(summary):
            low, high = summary[f"{name}_interval"]
            interval = f"95%: {low:.2e} to {high:.2e}" if summary[name] else "95% bound"
            counts = f"{summary[errors]:,} of {summary[unit]:,} {unit}"
            rows.append([name.upper(), f"{rate(summary, name)}  ({interval})  {counts}"])
    if is_a_stations := station_text.is_a_stations(summary):
        rows += station_text.rows(summary)
    elif summary.get("info_mbps"):
        rows.append(["speed", f"{summary['info_mbps']:.3g} Mb/s of information"])
    if "noise_var" in summary:
        levels = [f"{_LEVELS[key]} {summary[key]:.2f} dB" for key in _LEVELS if key in summary]
        rows.append(["channel", ", ".join([*levels, f"sigma^2 {summary['noise_var']:.4g}"])])
    if summary.get("mean_power") is not None:
        rows.append(["power", power_text(summary)])
    elif summary.get("true_snr_db") is not None:
        rows.append(["true SNR", f"{summary['true_snr_db']:.2f} dB"])
    if summary.get("goodput") is not None and not is_a_stations:
        uses = f"{summary['mean_channel_uses']:,.1f} uses a frame"
        rows.append(["goodput", f"{summary['goodput']:.4f} bits a real use, in {uses}"])
    if summary.get("mean_return_uses") is not None:
        power = f", at power {summary['return_power']:.4f}" if summary.get("return_power") else ""
        rows.append(["return path", f"{summary['mean_return_uses']:,.1f} uses a frame{power}"])
    for label, key in (("round trip", "round_trip_us"), ("latency", "latency_us")):
        if (times := summary.get(key)) and times["p50"] is not None:
            rows.append([label, f"median {_time(times['p50'])}, 99% {_time(times['p99'])}"])
    if "file_whole" in summary:
        rows.append(["file", _file(summary)])
    for key in ("dropped", "late", "lost_feedback"):
        rows += [[key.replace("_", " "), f"{summary[key]:,}"]] if summary.get(key) else []
    return rows + _segments(summary) + _further_reports(summary)


def summary_text(summary: Summary) -> str:
    blocks = [["block", "pid", "frames", "load"]] + [
        [block["name"], place(block), f"{block['frames']:,}", f"{block['load']:.0%}"]
        for block in summary["blocks"]
    ]
    heading = f"{printable(summary['title'] or 'Flowgraph')}: {summary['status']}"
    verdicts = [
        ["met" if each["met"] else "NOT MET", printable(f"{each['expected']}: {each['found']}")]
        for each in summary.get("expectations", [])
    ]
    parts = [heading, table(figures(summary) + verdicts), table(blocks, right=(1, 2, 3))]
    if (gain := summary.get("balance_gain") or 0) >= _MUCH_FASTER:
        parts.append(f"With --balance and idle cores, this may run {gain:.1f} times as fast.")
    return "\n\n".join(parts)


def _time(microseconds: float) -> str:
    return f"{microseconds:,.0f} us" if microseconds < 1e4 else f"{microseconds / 1000:,.0f} ms"


def _segments(summary: Summary) -> list[list[str]]:
    """While the run lasts, only the latest few."""
    settings, rows = {each["segment"]: each["set"] for each in summary.get("changes", [])}, []
    for each in summary.get("segments", [])[-4 if summary["status"] == "running" else 0 :]:
        causes = [f"{k}={str(v).lower()}" for k, v in settings.get(each["segment"], {}).items()]
        rates = f"BLER {rate(each, 'bler')}, BER {rate(each, 'ber')} in {each['frames']:,} frames"
        if each.get("mean_power") is not None:
            rates += f", power {each['mean_power']:.3f}{off_power_text(each)}"
        if each.get("goodput") and summary.get("mean_return_uses"):
            rates += f", goodput {each['goodput']:.3f}"
        label = each.get("phase") or f"segment {each['segment']}"
        rows.append([printable(label), "  ".join([rates, *causes])])
    return rows


def _file(summary: Summary) -> str:
    size = f"{summary['file_bytes']:,} bytes"
    if summary["file_written"]:
        return f"{size}, whole, in {printable(summary['file_written'])}"
    if summary["file_whole"]:
        return f"{size}, whole; no output was named, so no copy was kept"
    outcome = "so far" if summary["status"] == "running" else "and not whole"
    return f"{size} {outcome}, with {summary['bad_frames']:,} bad frames"


def _further_reports(summary: Summary) -> list[list[str]]:
    rows, meters = [], 0
    for block in summary["blocks"]:
        report = block["report"]
        worded = _WORDED | (station_text.WORDED if station_text.is_a_stations(report) else set())
        parts = [
            f"{key} {value:.4g}" if isinstance(value, float) else f"{key} {value}"
            for key, value in report.items()
            if key not in worded and not isinstance(value, dict | list | None)
        ]
        if report.get("bler") is not None and "ber_interval" in report:
            meters += 1
            if meters > 1:
                parts.append(f"BLER {rate(report, 'bler')}, BER {rate(report, 'ber')}")
        if parts:
            rows.append([block["name"], printable(", ".join(parts))])
    return rows
