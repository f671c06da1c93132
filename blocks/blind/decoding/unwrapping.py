"""The chain of blocks that takes a recovered code's layers off, and decodes it."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from ....runtime import Batch, Signal
from ....runtime.planning import registry
from ....runtime.ports import Array, Bits
from ..result import Recovered
from .correcting import Corrector

# Each block's type and parameters, by its name and in order.
Blocks = dict[str, dict[str, Any]]


def unwrapping_blocks(found: Recovered) -> Blocks:
    """They give a convolutional code's message, or a block code's words still to be corrected."""
    blocks: Blocks = {}
    chips, skip = found.line_code or ("0", 0)
    if found.line_code:
        blocks["chips"] = {"type": "chip_combiner", "chips": chips, "skip": skip}
    if scrambler := found.scrambler:
        kind = {"type": "self_synchronising_scrambler", "direction": "undo"}
        if scrambler.start_bits:
            kind = {"type": "additive_scrambler", "start_bits": scrambler.start_bits}
        blocks["descrambler"] = kind | {"polynomial": scrambler.polynomial}
    if framing := found.framing:
        blocks["sync"] = {"type": "frame_sync", "word": framing.marker, "length": framing.body_bits}
        if framing.header_bits:
            blocks["payload"] = {"type": "header_remover", "length": framing.header_bits}
    skip = 0 if framing else ((found.offset or 0) - skip) // len(chips)
    blocks["cutter"] = {"type": "regroup", "length": 1, "skip": skip}
    if code := found.convolutional:
        search = "phase" if code.puncturing == "1" else "none"
        return blocks | {"decoder": {"type": "stream_viterbi", **code._asdict(), "search": search}}
    span = np.shape(np.asarray(found.parity_check))[1] * (found.interleaver_rows or 1)
    blocks["cutter"]["length"] = math.lcm(span, np.size(np.asarray(found.pattern)))
    return blocks


class Unwrapping:
    """Runs those blocks on a stream that is like `signal`, and corrects any words."""

    def __init__(self, found: Recovered, signal: Signal) -> None:
        self._blocks: list[Any] = []
        for settings in unwrapping_blocks(found).values():
            self._blocks.append(registry.load(settings.pop("type"), Path())(**settings))
            signal = self._blocks[-1].configure(signal)
        self._corrector = None if found.convolutional else Corrector(found)

    def feed(self, values: Array | None) -> list[Bits]:
        """None ends the stream."""
        parts = [] if values is None else [values.reshape(-1, 1)]
        for block in self._blocks:
            parts = [block.work(Batch(), part) for part in parts]
            parts += [block.finish()] if values is None else []
            parts = [part for part in parts if part is not None and part.size]
        words = map(self._corrector.codewords, parts) if self._corrector else parts
        return [each.ravel() for each in words]

    def report(self) -> dict[str, Any]:
        counts = {key: value for block in self._blocks for key, value in block.report().items()}
        return counts | (self._corrector.counts if self._corrector else {})
