"""A flowgraph's own blocks, from its source to its decoder, called one by one."""

from typing import Any

import numpy as np

from ...blocks.attack.injector import AttackInjector, expect_antipodal
from ...blocks.attack.target import Frames, Target
from ...blocks.channel.noise import LEVELS, Awgn
from ...blocks.codes.blocks import DecoderBlock, Encoder
from ...blocks.codes.ldpc.blocks import LdpcDecoderBlock
from ...blocks.codes.polar.blocks import PolarDecoderBlock
from ...blocks.modem.blocks import Modulator
from ...blocks.neural_decoders.ldpc import LdpcPropagation
from ...blocks.neural_decoders.polar import PolarPropagation
from ...blocks.neural_decoders.soft import SoftDecoder
from ...blocks.neural_decoders.trained import NeuralDecoder
from ...runtime import Batch, Flowgraph, Port
from ...runtime.batch import stream_key
from ...runtime.engine import blaming
from ...runtime.plan import Stage
from ...runtime.ports import Array
from ...runtime.wiring import upstream

# What each output port sent: its array and its tags.
_Values = dict[tuple[str, Port], tuple[Array, dict[str, Any]]]

_SNR_RANGE_DB = (-15.0, 35.0)
_PROBE_FRAMES = 2000


class Link:
    """Any attack that the flowgraph already has is left out."""

    def __init__(self, graph: Flowgraph, seed: int) -> None:
        plan, self._origin = graph._plan(fused=True), graph._origin
        self._seed, self._number = seed, 0
        self._stages = list(plan.stages.values())
        self.receiver = self._only(DecoderBlock, "decoder of an LDPC, polar or convolutional code")
        edges = upstream(self.receiver.name, plan.edges)
        self._feeds = {(edge.target, edge.input): (edge.source, edge.output) for edge in edges}
        self._stages = [s for s in self._stages if s.name in {edge.source for edge in edges}]
        assert isinstance(self.receiver.block, DecoderBlock)
        self.decoder = self.receiver.block.build()
        self._encoder = next(
            (s for s in self._stages if getattr(s.block, "code", None) is self.decoder.code), None
        )
        if not self._encoder or not isinstance(self._encoder.block, Encoder):
            raise self._origin.error("the attack needs an encoder with the decoder's own code")
        self.modulator = self._only(Modulator, "modulator")
        self.channel = self._only(Awgn, "noisy channel")
        self._twin = self._differentiable()
        self._own_level = {name: getattr(self.channel.block, name) for name in LEVELS}
        self._check()

    def target(self) -> Target:
        return Target(self._draw, self.decoder, self._twin)

    def levels(self) -> dict[str, float]:
        return {key: value for key, value in self.channel.block.report().items() if key in LEVELS}

    def set_noise(self, snr_db: float | None) -> None:
        """None is the flowgraph's own."""
        level = self._own_level if snr_db is None else dict.fromkeys(LEVELS) | {"snr_db": snr_db}
        vars(self.channel.block).update(level)
        self.channel.block.changed()

    def find_noise(self, bler: float) -> None:
        """Set the noise at which this share of the frames fail, beyond any floor."""
        low, high = _SNR_RANGE_DB
        floor = self._bler(high)
        while high - low > 0.15:
            middle = (low + high) / 2
            too_noisy = self._bler(middle) > floor + max(bler, floor / 2) * (1 - floor)
            low, high = (middle, high) if too_noisy else (low, middle)
        self.set_noise(high)

    def send(self, frames: int, *amplitudes: Array | float) -> tuple[Array, Array, list[Array]]:
        """Fresh messages, their codewords, and the LLRs under each vector, with one noise."""
        self._number += 1
        values: _Values = {}
        split = self._stages.index(self.modulator) + 1
        for stage in self._stages[:split]:
            self._call(stage, frames, values)
        port = (self.modulator.name, self.modulator.block.outputs[0])
        (symbols, tags), heard = values[port], []
        for vector in amplitudes:
            factors = np.ones(symbols.view(np.float32).shape[1], np.float32)
            factors[: self.decoder.code.n] = vector
            values[port] = (symbols.view(np.float32) * factors).view(symbols.dtype), tags
            for stage in self._stages[split:]:
                self._call(stage, frames, values)
            heard.append(values[self._feeds[self.receiver.name, self.receiver.block.inputs[0]]][0])
        assert self._encoder
        name, block = self._encoder.name, self._encoder.block
        messages = values[self._feeds[name, block.inputs[0]]][0]
        return messages, values[name, block.outputs[0]][0], heard

    def _call(self, stage: Stage, frames: int, values: _Values) -> None:
        block, arrays = stage.block, []
        tags: dict[str, Any] = {}
        for port in block.inputs:
            array, arrived = values.get(self._feeds.get((stage.name, port), ("", port)), (None, {}))
            arrays.append(array)
            tags = arrived | tags
        batch = Batch(self._number, 0, frames, 0.0, tags, stream_key(self._seed, f"{stage.name}!"))
        with blaming(stage.name):
            result: Any = (
                arrays[0] if isinstance(block, AttackInjector) else block.work(batch, *arrays)
            )
        results = result if isinstance(result, tuple) else (result,)
        for port, array in zip(block.outputs, results, strict=True):
            values[stage.name, port] = np.ascontiguousarray(array), batch.tags

    def _draw(self, frames: int) -> Frames:
        messages, codewords, (silent, whole) = self.send(frames, 0.0, 1.0)
        return Frames(messages, codewords, silent, whole - silent)

    def _bler(self, snr_db: float) -> float:
        self.set_noise(snr_db)
        messages, _, (llr,) = self.send(_PROBE_FRAMES, 1.0)
        return float((self.decoder.decode(llr) != messages).any(axis=1).mean())

    def _check(self) -> None:
        """The search takes each LLR to be linear in the amplitude of its own bit."""
        try:
            expect_antipodal(self.modulator.outputs[0])
        except ValueError as error:
            raise self._origin.table_error("blocks", self.modulator.name, str(error)) from None
        for stage in self._stages:
            if stage.block.waits:
                problem = "an attack cannot repeat its batches; use random_bits and a channel model"
                raise self._origin.table_error("blocks", stage.name, problem)
        self.set_noise(5.0)
        probe = np.linspace(0.5, 1.5, self.decoder.code.n)
        silent, whole, probed = self.send(32, 0.0, 1.0, probe)[2]
        if not np.allclose(silent + (whole - silent) * probe, probed, rtol=1e-3, atol=1e-2):
            raise self._origin.error(
                "the attack needs each LLR to follow its own symbol's amplitude; remove any block "
                "that reorders or reshapes them between the modulator and the decoder"
            )
        self.set_noise(None)

    def _only(self, kind: type, what: str) -> Stage:
        found = [stage for stage in self._stages if isinstance(stage.block, kind)]
        if len(found) != 1:
            raise self._origin.error(f"an attack needs one {what}, and there are {len(found)}")
        return found[0]

    def _differentiable(self) -> SoftDecoder:
        block = self.receiver.block
        if isinstance(self.decoder, NeuralDecoder):
            return self.decoder.network
        if isinstance(block, LdpcDecoderBlock):
            return LdpcPropagation(
                block.code,
                algorithm=block.algorithm,
                schedule=block.schedule,
                iterations=block.iterations,
                scale=block.scale,
            )
        if isinstance(block, PolarDecoderBlock) and block.algorithm == "bp":
            return PolarPropagation(block.code, iterations=block.iterations)
        advice = "it takes an ldpc_decoder, polar bp or a neural_decoder"
        if isinstance(block, PolarDecoderBlock):
            advice = f"{block.algorithm} has none, so use algorithm = bp"
        raise self._origin.table_error(
            "blocks", self.receiver.name, f"an attack follows the decoder's gradient; {advice}"
        )
