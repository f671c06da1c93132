"""Belief propagation on an LDPC code."""

from functools import partial
from typing import Literal

import numpy as np

from ....runtime.ports import Array
from ...kernels.arrays import scratch
from ...kernels.reception import reception
from ...kernels.simd import WIDTH
from ..code import MAX_ITERATIONS, Decoder, check_choice, check_code, check_range
from .code import LdpcCode
from .propagation import Graph, Memory, Settings, min_sum_decoder, sum_product_decoder
from .scale import USUAL_SCALE, best_scale

Algorithm = Literal["min_sum", "sum_product"]
Schedule = Literal["layered", "flooding"]

_NO_OUTCOMES = np.zeros(0, np.int32)


class LdpcDecoder(Decoder):
    """Decodes an LDPC code from LLRs `[frames, n]`, by min-sum in int8 or sum-product in float32.

    The layered schedule takes the rows in order and needs about half the iterations of flooding.
    With `early_stop`, a frame's bits are fixed after the first iteration that satisfies every
    check. Min-sum multiplies its messages by `scale`, rounded to a multiple of 1/32. By default
    that is 0.75 for 5G codes, and for any other the one that does best in a short seeded trial.

    >>> code = LdpcCode([[1, 1, 0, 1, 1, 0, 0], [1, 0, 1, 1, 0, 1, 0], [0, 1, 1, 1, 0, 0, 1]])
    >>> LdpcDecoder(code).decode([[-4.0, 4.0, -4.0, -4.0, -1.0, -4.0, 4.0]])
    array([[1, 0, 1, 1]], dtype=uint8)
    """

    code: LdpcCode

    def __init__(
        self,
        code: LdpcCode,
        *,
        algorithm: Algorithm = "min_sum",
        schedule: Schedule = "layered",
        iterations: int = 20,
        scale: float | None = None,
        early_stop: bool = True,
    ) -> None:
        check_code(code, LdpcCode)
        check_choice("algorithm", algorithm, Algorithm)
        check_choice("schedule", schedule, Schedule)
        check_range("iterations", iterations, 1, MAX_ITERATIONS)
        if scale is None:
            scale = code._min_sum_scale or USUAL_SCALE
            if algorithm == "min_sum" and not code._min_sum_scale:
                trial = partial(
                    LdpcDecoder, code, schedule=schedule, iterations=min(iterations, 30)
                )
                scale = best_scale(code, lambda each: trial(scale=each))
        if not 1 / 32 <= scale <= 1:
            raise ValueError(f"scale should be from 1/32 to 1, not {scale}")
        self.code, self.scale = code, round(32 * scale) / 32
        self._kernel = min_sum_decoder if algorithm == "min_sum" else sum_product_decoder
        self._settings = Settings(
            int(iterations),
            schedule == "flooding",
            bool(early_stop),
            _level(code),
            round(32 * scale),
        )
        matrix = code._matrix
        dtype = np.dtype(np.int8 if algorithm == "min_sum" else np.float32)
        lanes = WIDTH // dtype.itemsize
        self._front = reception(scratch(dtype, matrix.width, lanes), code.sent_columns)
        self._graph = Graph(matrix.starts, matrix.columns * lanes, code.information_columns)
        posterior = scratch(dtype, matrix.width, lanes)
        self._memory = Memory(
            posterior=posterior,
            beliefs=scratch(dtype, matrix.width, lanes) if schedule == "flooding" else posterior,
            check_to_variable=scratch(dtype, len(matrix.columns), lanes),
            row=scratch(dtype, 3 * max(map(len, matrix.rows), default=0), lanes),
            decided=scratch(np.uint8, code.k, WIDTH),
        )

    def _decode(self, llr: Array, messages: Array) -> None:
        self._kernel(llr, *self._arguments(), messages, _NO_OUTCOMES)

    def _decode_with_status(self, llr: Array, messages: Array) -> tuple[Array | None, Array]:
        satisfied_at = np.zeros(len(llr), np.int32)
        self._kernel(llr, *self._arguments(), messages, satisfied_at)
        return satisfied_at > 0, np.where(satisfied_at, satisfied_at, self._settings.iterations)

    def _arguments(self) -> tuple[object, ...]:
        return self._front, self._graph, self._memory, self._settings


def _level(code: LdpcCode) -> float:
    """A step of about a fifth of an LLR where a code of this rate begins to work.

    A low rate needs the room for its many checks to add up, and a high one needs fine steps.
    """
    rate = min(code.k / code.n, 1)
    return max(20 * rate / (1 - 0.45 * rate), 2.0)
