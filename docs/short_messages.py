"""Draws short messages over fading air: `python docs/short_messages.py PICTURE [--quick]`."""

import sys
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from loopwave.blocks.emulator.front_end import RadioPair, RadioPairSettings
from loopwave.blocks.link.greetings import Terms
from loopwave.blocks.link.link import Link, Options
from loopwave.blocks.station.packets import PacketExchange
from loopwave.blocks.station.simulation import Simulation
from loopwave.blocks.station.station import Station
from loopwave.runtime import Flowgraph
from loopwave.tools.plot.drawing import COLOURS

SEED, SNR_DB, RETURN_SNR_DB = 2027, 5, 25
CODES = {"harq": "HARQ", "compact": "compact (learned)"}
WORD_CODES = CODES | {"adaptive": "adaptive (learned)"}
# At a million symbols a second, with the marker of each.
AIRS = {
    "slow Rayleigh": ({"k_factor": 0, "doppler_hz": 1e3, "snr_db": SNR_DB}, "o"),
    "shallow Rician": ({"k_factor": 10, "doppler_hz": 1e5, "snr_db": 1}, "s"),
}
DOUBTS = (1e-1, 1e-2, 1e-3)
RATE, FRAME_BITS, MESSAGE_BYTES, APART_SECONDS = 1e6, 96, 3, 0.15


def words(axes: Axes, frames: int) -> None:
    """Words of 6 bits, where an answer takes no time."""
    for fading, (air, marker) in AIRS.items():
        for (code, name), colour in zip(WORD_CODES.items(), COLOURS, strict=False):
            if code == "harq":
                # In deep fades, one acknowledgement is too often a false one.
                back = {
                    "faded_answer_snr_db": RETURN_SNR_DB,
                    "confirmations": 1 + (not air["k_factor"]),
                }
                links = [Flowgraph.load("harq_link", k=6, doubt=d, **air, **back) for d in DOUBTS]
            else:
                back = {"feedback_noise_var": 10 ** (-RETURN_SNR_DB / 10)}
                link = Flowgraph.load("faded_feedback_link", code=code, **air, **back)
                doubts = DOUBTS[:2] if code == "adaptive" else [""]
                links = [link.with_variables(doubt=doubt) for doubt in doubts]
            count = frames // 5 if code == "adaptive" else frames  # it is far slower
            runs = [link.run(frames=count, seed=SEED, fused=True) for link in links]
            uses, rates = ([run[key] for run in runs] for key in ("mean_channel_uses", "bler"))
            print(name, fading, uses, rates, [run["mean_power"] for run in runs])
            label = f"{name}, {fading}"
            axes.semilogy(uses, rates, marker=marker, color=colour, label=label)
    axes.set(title="6 bits, answered at once", xlabel="Mean delay, channel uses", ylabel="BLER")
    axes.set_xlim(left=0)


def delays_ms(code: str, count: int) -> list[float]:
    """Of each message from one station to the other."""
    air = RadioPairSettings(
        profile="EVA", doppler_hz=70, snr_db=SNR_DB, return_snr_db=RETURN_SNR_DB
    )
    came: list[float] = []

    def note(_: bytes) -> bool:
        came.append(run.seconds)
        return True

    sending = PacketExchange(note, patience=np.inf)
    near = Station(Link(sending, Options(code, Terms(code, FRAME_BITS, 9.0), batch=1), RATE, 1))
    far = Station(Link(PacketExchange(note, np.inf), Options(), RATE, 2))
    run, left = Simulation(RadioPair(air, RATE, SEED), near, far), list[float]()
    while len(came) < count and not near.link.ended:
        if len(left) < count and run.seconds > 1 + len(left) * APART_SECONDS:
            sending.offer(bytes(MESSAGE_BYTES), near.seconds)
            left.append(run.seconds)
        run.step()
    tally = near.link.tally
    print(code, tally.sent.frame_errors, "frames failed;", tally.power.samples / count, "uses each")
    return [1000 * (end - start) for start, end in zip(left, came, strict=False)]


def stations(axes: Axes, count: int) -> None:
    for (code, name), colour in zip(CODES.items(), COLOURS, strict=False):
        delays = np.sort(delays_ms(code, count))
        print(name, "median", np.median(delays), "ms")
        late = 1 - np.arange(len(delays)) / count
        axes.step([1, *delays], [1, *late], where="pre", color=colour, label=name)
    axes.set(title="3 bytes between stations, EVA at 70 Hz", xlabel="Delay, ms", xscale="log")
    axes.set(ylabel="Share not delivered by then", yscale="log", xlim=(2, 2000))


def main(picture: str, *options: str) -> None:
    quick = "--quick" in options
    figure = Figure(figsize=(9.6, 4.5), layout="constrained")
    left, right = figure.subplots(1, 2)
    words(left, 2000 if quick else 100_000)
    stations(right, 2 if quick else 100)
    for axes in (left, right):
        axes.grid(alpha=0.3)
        axes.legend(fontsize=8, loc="upper center", bbox_to_anchor=(0.5, -0.16), ncols=2)
    figure.savefig(Path(picture), dpi=120)


if __name__ == "__main__":
    main(*sys.argv[1:])
