"""A feedback code's two ends in a flowgraph."""

from collections.abc import Generator
from typing import Any

import numpy as np

from ...runtime import BITS, REAL, Answer, Batch, Block, Port, RunError, Signal, parameter
from ...runtime.ports import Array
from ..codes.blocks import expect_length
from .code import Feedback, FeedbackCode


def expect_rounds(signal: Signal, code: FeedbackCode) -> None:
    """Refuse samples that do not come in the code's rounds."""
    if (signal.length, signal.rounds) != (code.width, code.rounds):
        expected = signal.but(length=code.width, rounds=code.rounds)
        raise ValueError(f"its input is {signal} but the code sends {expected}")


class FeedbackEncoder(Block, type_name="feedback_encoder"):
    """Sends a feedback code's raw symbols round by round, each after the last one's feedback.

    A `power_normaliser` with the same code must follow it. Where feedback is late, or the tag
    `missed` says that it was lost, the encoder takes its own symbol for it.

    Usage: code = "@code"
    """

    code: FeedbackCode = parameter('The code, as "@name".')
    deadline_ms: float | None = parameter("How long to wait for feedback.", default=None, gt=0)

    inputs = (Port("in", BITS), Port("feedback", REAL, feedback=True))
    outputs = (Port("out", REAL),)

    def configure(self, signal: Signal) -> Signal:
        expect_length(signal, self.code.k, "k")
        self._lost = 0
        return signal.but(
            kind=REAL, length=self.code.width, rounds=self.code.rounds, facts={"raw": 1}
        )

    def warm_up(self, bits: Array) -> None:
        self.code.simulate(bits, snr_db=0.0)

    def work(self, batch: Batch, bits: Array) -> Generator[Array, Answer, None]:
        transmission = self.code.transmit(bits)
        feedback: Feedback = None
        raws = []
        for round_ in range(self.code.rounds):
            raws.append(transmission.send(feedback))
            samples, tags = yield raws[-1]
            if samples is None:
                feedback = None
                continue
            about = tags.get("echo_of", round_)
            if about > round_ or len(samples) != len(bits):
                raise RunError(f"the answer to round {round_} does not fit what was sent")
            if about >= 0 and (missed := tags.get("missed")):
                own, samples = self.code.normalise(about, raws[about]), samples.copy()
                for first, stop in missed:
                    samples[first:stop] = own[first:stop]
                    self._lost += stop - first
            feedback = (about, samples) if about >= 0 else None

    def answer_deadline(self) -> float | None:
        return self.deadline_ms and self.deadline_ms / 1000

    def report(self) -> dict[str, Any]:
        return {"code": str(self.code), "lost_feedback": self._lost}


class FeedbackDecoder(Block, type_name="feedback_decoder"):
    """Collects the rounds of each frame, and decodes after the last.

    Usage: code = "@code"
    """

    code: FeedbackCode = parameter('The code, as "@name".')

    inputs = (Port("in", REAL),)
    outputs = (Port("out", BITS),)

    def configure(self, signal: Signal) -> Signal:
        expect_rounds(signal, self.code)
        if signal.facts.get("raw"):
            raise ValueError(
                "it would receive the encoder's raw symbols; put a power_normaliser with the "
                "same code after the encoder"
            )
        self._received: dict[int, list[Array]] = {}
        return signal.but(kind=BITS, length=self.code.k, rounds=1)

    def warm_up(self, samples: Array) -> None:
        self.code.decode(np.tile(samples, self.code.rounds))

    def work(self, batch: Batch, samples: Array) -> Array | None:
        self._received.setdefault(batch.number, []).append(samples)
        if batch.round < self.code.rounds - 1:
            return None
        return self.code.decode(np.concatenate(self._received.pop(batch.number), axis=1))
