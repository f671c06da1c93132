"""HARQ in a flowgraph."""

import functools
import math
from collections.abc import Generator
from typing import Any, Literal

import numpy as np

from ...runtime import (
    BITS,
    COMPLEX,
    LLR,
    REAL,
    Answer,
    Batch,
    Block,
    Port,
    RunError,
    Shared,
    Signal,
    parameter,
)
from ...runtime.parameters import ParameterError
from ...runtime.ports import Bits, Flags, RealSamples, Samples
from ..codes import LdpcDecoder
from ..codes.blocks import expect_length
from ..codes.code import MAX_ITERATIONS, MAX_LENGTH
from ..codes.ldpc.decoder import Algorithm
from ..codes.polar.listing import MAX_LIST
from ..modem import Modem
from ..modem.blocks import AnyModulation, symbol_kind
from .mothers import MAX_EXHAUSTIVE_BITS, LdpcMother, Mother, PolarMother, TailBitingMother
from .scheme import Combiner, Harq, Redundancy

MAX_ROUNDS = 1024

# By default a frame is given up at about this many coded bits for each of its own.
_LOWEST_RATE = 12
_SHORTEST_LDPC = 40
_OF_THE_CHANNEL = ("noise_var", "missed")


class SharedHarq(Shared, type_name="harq"):
    """Hybrid ARQ: each round sends `n` more coded bits, until the receiver says that it has enough.

    `steps` goes on through the code's circular buffer, `versions` sends the 5G redundancy versions
    0, 2, 3 and 1 in turn, and `chase` repeats the first round.

    Usage: k = 1024, modulation = "qam16"
    """

    k: int = parameter("Bits in a message, without the CRC.", ge=1, le=8448)
    code: Literal["ldpc", "polar", "tail_biting"] | None = parameter(
        "By default 5G LDPC, or below 40 bits a tail-biting code.", default=None
    )
    redundancy: Redundancy = parameter("What each round sends.", default="steps")
    n: int | None = parameter(
        "Coded bits in a round; by default k / 16 in steps, and else 1.5 k.",
        default=None,
        ge=1,
        le=MAX_LENGTH,
    )
    rounds: int | None = parameter(
        "The most rounds; by default, enough for a rate of 1/12.", default=None, ge=1, le=MAX_ROUNDS
    )
    modulation: AnyModulation = parameter("PAM is real, and QAM complex.", default="bpsk")
    crc: str | None = parameter(
        "A name, a polynomial or none; by default crc16, or none for up to 12 bits.",
        default=None,
    )
    doubt: float = parameter(
        "Where a tail-biting code has no CRC, the chance of error that it stops at.",
        default=1e-4,
        gt=0,
        lt=1,
    )
    base_graph: int | None = parameter("Of LDPC: 1 or 2.", default=None, ge=1, le=2)
    algorithm: Algorithm = parameter("For LDPC. Min-sum is faster.", default="sum_product")
    iterations: int = parameter("For LDPC.", default=50, ge=1, le=MAX_ITERATIONS)
    list_size: int = parameter("For polar.", default=8, ge=1, le=MAX_LIST)

    def build(self) -> Harq:
        modem = Modem(self.modulation)
        family = self.code or ("ldpc" if self.k >= _SHORTEST_LDPC else "tail_biting")
        weighs_all = family == "tail_biting" and self.k <= MAX_EXHAUSTIVE_BITS
        crc = self.crc or ("none" if weighs_all else "crc16")
        wanted = (
            self.k / 16 if self.redundancy == "steps" else 1.5 * (self.k + 16 * (crc != "none"))
        )
        n = self.n or modem.bits_per_symbol * math.ceil(wanted / modem.bits_per_symbol)
        if spare := n % modem.bits_per_symbol:
            nearest = n - spare + modem.bits_per_symbol
            raise ParameterError("n", f"n should be a whole number of symbols; try {nearest}")
        mother = self._mother(family, crc, n)
        if self.redundancy == "chase" and n < mother.checked_bits:
            raise ParameterError(
                "n", f"chase repeats one round, so n should be {mother.checked_bits} or more"
            )
        rounds = self.rounds or min(
            math.ceil(_LOWEST_RATE * max(mother.checked_bits, 12) / n), MAX_ROUNDS
        )
        if rounds * n < mother.checked_bits:
            raise ValueError(f"{rounds} round(s) of {n} bits cannot carry {mother.checked_bits}")
        return Harq(self.k, mother, self.redundancy, n, rounds, modem)

    def _mother(self, family: str, crc: str, n: int) -> Mother:
        if family == "tail_biting":
            return TailBitingMother(self.k, crc, self.doubt)
        if family == "polar":
            size = n if self.redundancy == "chase" else max(3 * (self.k + 16), n)
            return PolarMother(self.k, crc, size, self.list_size)
        decoder = functools.partial(
            LdpcDecoder, algorithm=self.algorithm, iterations=self.iterations
        )
        first = None if self.redundancy == "steps" else n
        return LdpcMother(self.k, crc, first, self.base_graph, decoder)


class HarqSender(Block, type_name="harq_sender"):
    """Sends each frame round by round until it gets an acknowledgement, and is then silent.

    An answer is one bit for each frame, or a value that is negative for 1. `acknowledged` says
    which frames it believes to have arrived.

    Usage: scheme = "@harq"
    """

    scheme: Harq = parameter('The scheme, as "@name".')
    confirmations: int = parameter(
        "Acknowledgements in a row that it takes to stop.", default=1, ge=1, le=100
    )

    inputs = (Port("in", BITS), Port("answer", BITS, REAL, LLR, feedback=True))
    outputs = (Port("out", REAL, COMPLEX), Port("acknowledged", BITS, optional=True))

    def configure(self, signal: Signal) -> tuple[Signal, Signal]:
        scheme = self.scheme
        expect_length(signal, scheme.k, "k")
        sent = signal.but(
            kind=symbol_kind(scheme.modem), length=scheme.symbols, rounds=scheme.rounds
        )
        return sent, signal.but(length=1)

    def warm_up(self, bits: Bits) -> None:
        self.scheme.round_symbols(self.scheme.mother.encode(bits), 0)

    def work(self, batch: Batch, bits: Bits) -> Generator[Samples, Answer, Flags]:
        buffers, in_a_row = self.scheme.mother.encode(bits), np.zeros(len(bits), np.int64)
        stopped, any_yes = np.zeros(len(bits), bool), False
        for round_ in range(self.scheme.rounds):
            symbols = self.scheme.round_symbols(buffers, round_)
            if any_yes:
                symbols[stopped] = 0
            answer = (yield symbols).samples
            # Before it has sent as many bits as the message has, a yes can only be noise.
            if answer is not None and (round_ + 1) * self.scheme.n >= self.scheme.k:
                yes = answer[:, 0] == 1 if answer.dtype == BITS.dtype else answer[:, 0] < 0
                if any_yes := any_yes or bool(np.count_nonzero(yes)):
                    in_a_row = (in_a_row + 1) * yes
                    stopped |= in_a_row >= self.confirmations
                if np.count_nonzero(stopped) == len(bits):
                    break
        return stopped[:, None]

    def report(self) -> dict[str, Any]:
        return {"code": str(self.scheme)}

    def configure_feedback(self, signal: Signal) -> None:
        if signal.length != 1:
            raise ValueError(f"needs one value for each frame, not {signal}")


class HarqReceiver(Block, type_name="harq_receiver"):
    """Adds up the rounds of each frame, and answers each with 1 once the frame has arrived.

    `flag` marks the frames that never did. Connect a fading channel's `gain` output to `gain`.

    Usage: scheme = "@harq"
    """

    scheme: Harq = parameter('The scheme, as "@name".')

    inputs = (Port("in", REAL, COMPLEX), Port("gain", REAL, optional=True))
    outputs = (Port("out", BITS), Port("answer", BITS), Port("flag", BITS, optional=True))

    def configure(self, signal: Signal, gain: Signal | None) -> tuple[Signal, ...]:
        scheme = self.scheme
        expected = signal.but(
            kind=symbol_kind(scheme.modem), length=scheme.symbols, rounds=scheme.rounds
        )
        if signal != expected:
            raise ValueError(f"its input is {signal} but the scheme sends {expected}")
        if signal.facts.get("faded") and not gain:
            raise ValueError("it follows a fading channel; connect that block's gain to its own")
        self._open: dict[int, tuple[Combiner, int]] = {}
        bits = signal.but(kind=BITS, length=scheme.k, rounds=1)
        return bits, Signal(BITS, 1, signal.batch, signal.rounds), bits.but(length=1)

    def warm_up(self, samples: Samples, gain: RealSamples | None) -> None:
        combiner, llr = Combiner(self.scheme, 1), self.scheme.modem.demodulate(samples, 1.0, gain)
        # The first bits of a code may be decoded by another kernel than the rest.
        for round_ in (0, self.scheme.rounds - 1):
            combiner.add(round_, np.arange(1), llr[:1])
            combiner.give_up()

    def work(
        self, batch: Batch, samples: Samples, gain: RealSamples | None
    ) -> tuple[Bits | None, Flags, Flags | None]:
        if (noise_var := batch.tags.get("noise_var")) is None:
            raise RunError('no block before it sets the tag "noise_var"')
        if batch.number not in self._open:
            self._open[batch.number] = Combiner(self.scheme, len(samples)), 0
        combiner, due = self._open.pop(batch.number)
        # A batch that skips to its last round sends nothing in it.
        if batch.round == due and len(rows := (~combiner.done).nonzero()[0]):
            if len(rows) < len(samples):
                samples, gain = samples[rows], None if gain is None else gain[rows]
            combiner.add(due, rows, self.scheme.modem.demodulate(samples, noise_var, gain))
        batch.tags = {key: value for key, value in batch.tags.items() if key not in _OF_THE_CHANNEL}
        if batch.round < self.scheme.rounds - 1:
            self._open[batch.number] = combiner, due + 1
            return None, combiner.done[:, None], None
        combiner.give_up()
        return combiner.bits, combiner.done[:, None], ~combiner.done[:, None]
