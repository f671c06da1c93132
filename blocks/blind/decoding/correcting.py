"""Correcting words of which only the checks are known."""

import copy
import functools
import itertools
import math
import re
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ....runtime import BITS, LLR, Batch, Block, Port, Signal, parameter
from ....runtime.parameters import ParameterError
from ....runtime.ports import Array, Bits, Llrs
from ...codes import LdpcCode, LdpcDecoder, ReedSolomonCode, ReedSolomonDecoder
from ..result import Recovered
from ..statistics import keys, syndromes

_MAX_TABLE = 1 << 18
# Belief propagation suits checks that cover less than this share of a word.
_SPARSE = 0.2

Decode = Callable[[Llrs], Bits]


class WordCorrector(Block, type_name="word_corrector"):
    """Corrects words by their checks alone, and gives each as a frame. `recover` sets one up.

    A sparse matrix is decoded by belief propagation, and a dense one by a table of syndromes.

    Usage: matrix = "found.alist"
    """

    matrix: Path = parameter("The parity checks.")
    pattern: str | None = parameter("Zeros and ones to add to the words in turn.", default=None)
    rows: int = parameter("Words that were interleaved.", default=1, ge=1, le=1024)
    crossover: float = parameter("Of hard bits.", default=0.01, ge=0, lt=0.5)
    reed_solomon: ReedSolomonCode | None = parameter("If the code is one.", default=None)

    inputs = (Port("in", BITS, LLR),)
    outputs = (Port("out", BITS),)

    def configure(self, signal: Signal) -> Signal:
        checks = LdpcCode.from_file(self.matrix).parity_check()
        n = checks.shape[1]
        if not re.fullmatch(f"(?:[01]{{{n}}})+", pattern := self.pattern or "0" * n):
            wanted = f"{n} zeros and ones for each word, in quotes"
            raise ParameterError("pattern", f"pattern should be {wanted}")
        if self.reed_solomon and self.reed_solomon.n != n:
            raise ValueError(f"the matrix has {n} bits, but the code has {self.reed_solomon.n}")
        found = Recovered("partial", parity_check=checks, pattern=np.array(list(pattern), np.uint8))
        found = replace(found, crossover=self.crossover, interleaver_rows=self.rows)
        self._corrector = Corrector(found, code=self.reed_solomon)
        if signal.length % (span := self._corrector.span) or signal.rounds > 1:
            raise ValueError(f"it takes frames of {span} values, or a multiple; not {signal}")
        return signal.but(kind=BITS, length=n, batch=signal.batch * signal.length // n)

    def work(self, batch: Batch, values: Array) -> Bits:
        return self._corrector.codewords(values)

    def report(self) -> dict[str, Any]:
        return dict(self._corrector.counts)


class Corrector:
    """Corrects what was `found`, or a Reed-Solomon `code`, in spans as they are on the air."""

    def __init__(self, found: Recovered, iterations: int = 30, code: Any = None) -> None:
        self._checks, self._pattern = np.asarray(found.parity_check), np.asarray(found.pattern)
        self.n, self._rows = self._checks.shape[1], found.interleaver_rows or 1
        self.span = math.lcm(len(self._pattern), self.n * self._rows)
        self._llr_of_a_0 = math.log(1 / max(found.crossover or 0, 1e-4) - 1)
        code = reed_solomon_code(found.reed_solomon) if found.reed_solomon else code
        self._decode = decoder_for(self._checks, code, iterations, _MAX_TABLE)
        self.counts = {"words": 0, "corrected_bits": 0, "failed_words": 0}

    def codewords(self, values: Bits | Llrs) -> Bits:
        """`[words, n]`, without the pattern. Those that fail a check, or are blank, are counted."""
        llrs = (1 - 2.0 * values) * self._llr_of_a_0 if values.dtype == np.uint8 else values
        woven = llrs.reshape(-1, self.n, self._rows).swapaxes(1, 2).reshape(-1, self.n)
        heard = np.where(np.resize(self._pattern, woven.shape), -woven, woven)
        if not len(hard := np.signbit(heard).view(np.uint8)):
            return hard
        words = self._decode(heard.astype(np.float32))
        self.counts["words"] += len(words)
        self.counts["corrected_bits"] += int((words != hard).sum())
        is_blank = ~(np.abs(heard) > 0).any(axis=1)
        self.counts["failed_words"] += int((syndromes(self._checks, words).any(1) | is_blank).sum())
        return words

    def in_place(self, values: Bits | Llrs) -> Bits:
        """The corrected bits in their order on the air, with the pattern."""
        words = self.codewords(values)
        words ^= np.resize(self._pattern, words.shape)
        return words.reshape(-1, self._rows, self.n).swapaxes(1, 2).ravel()


def reed_solomon_code(about: dict[str, Any]) -> ReedSolomonCode:
    """From the settings of a `reed_solomon` in a flowgraph."""
    settings = about | {"field": int(about["field"], 16), "dual_basis": about["basis"] == "dual"}
    return ReedSolomonCode(**{key: settings[key] for key in settings if key != "basis"})


def decoder_for(checks: Bits, code: ReedSolomonCode | None, iterations: int, table: int) -> Decode:
    """From LLRs `[words, n]` to words. A `table` of syndromes has at most so many."""
    if code:
        return functools.partial(_by_reed_solomon, ReedSolomonDecoder(code))
    if checks.mean() > _SPARSE and (by_table := _by_table(checks, table)):
        return by_table
    whole_words = copy.copy(LdpcCode(checks))
    whole_words.k, whole_words.information_columns = whole_words.n, whole_words.sent_columns
    return LdpcDecoder(whole_words, algorithm="sum_product", iterations=iterations).decode


def _by_reed_solomon(decoder: ReedSolomonDecoder, llrs: Llrs) -> Bits:
    messages, succeeded, _ = decoder.decode_with_status(llrs)
    return np.where(np.c_[succeeded], decoder.code.encode(messages), np.signbit(llrs))


def _by_table(checks: Bits, most: int) -> Decode | None:
    """Of all errors up to the weight at which two would have one syndrome, if that is above 1."""
    n = checks.shape[1]
    # Place n stands for no error.
    columns, errors = np.append(keys(checks.T), np.uint64(0)), np.zeros((1, 0), np.int64)
    while len(errors) + math.comb(n, weight := errors.shape[1] + 1) <= most:
        heavier = np.array(list(itertools.combinations(range(n), weight)))
        both = np.vstack([np.pad(errors, ((0, 0), (0, 1)), constant_values=n), heavier])
        sums, order = np.unique(np.bitwise_xor.reduce(columns[both], axis=1), return_index=True)
        if len(sums) < len(both):
            break
        listed, errors = sums, both[order]

    def decode(llrs: Llrs) -> Bits:
        words = np.pad(np.signbit(llrs).view(np.uint8), ((0, 0), (0, 1)))
        wanted = keys(syndromes(checks, words[:, :n]))
        places = np.searchsorted(listed, wanted).clip(max=len(listed) - 1)
        known = np.flatnonzero(listed[places] == wanted)
        words[known[:, None], errors[places[known]]] ^= 1
        return words[:, :n].copy()

    return decode if len(errors) > 1 else None
