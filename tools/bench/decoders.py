"""Benchmarks of decoders alone, from float LLRs to bits, on one core."""

import functools
import itertools
from collections.abc import Callable
from pathlib import Path
from time import perf_counter

from ...blocks.codes import Code, Decoder, LdpcCode, LdpcDecoder
from ...blocks.codes.ldpc.decoder import Algorithm
from ...blocks.kernels import random
from ...blocks.meters import ErrorCounts
from ...runtime.ports import Array
from . import aff3ct
from .figure import Figure, Row

WIMAX = Path(__file__).with_name("wimax_576_288.qc")


def aff3ct_ldpc(*options: str) -> list[str]:
    return [
        *("-C", "LDPC", "-K", "288", "-N", "576", "--dec-h-path", str(WIMAX), "-i", "10"),
        *("--dec-type", "BP_HORIZONTAL_LAYERED", *options),
    ]


def measure(
    code: Code, decode: Callable[[Array], Array], ebn0_db: float, frames: int, seconds: float
) -> Figure:
    """Time `decode` on fresh noisy codewords, `frames` at a call. The first call is not counted."""
    sigma = (code.n / code.k / 2) ** 0.5 * 10 ** (-ebn0_db / 20)
    counts, spent = ErrorCounts(), 0.0
    for call in itertools.count():
        bits = random.bits((frames, code.k), 2 * call)
        symbols = 1 - 2 * code.encode(bits).astype("float32")
        llr = random.add_gaussian(symbols, sigma, 2 * call + 1)[0] * (2 / sigma**2)
        began = perf_counter()
        decoded = decode(llr)
        now = perf_counter()
        if call == 0:
            end = now + seconds
            continue
        spent += now - began
        counts += ErrorCounts.between(bits, decoded)
        if now >= end:
            break
    return Figure(counts.bits / spent / 1e6, counts.frame_errors / counts.frames)


def aff3ct_min_sum() -> list[str]:
    fixed_point = ("-p", "16", "--qnt-implem", "FAST", "--dec-simd", "INTER")
    return aff3ct_ldpc("--dec-implem", "NMS", "--dec-norm", "0.875", *fixed_point)


def rows(binary: Path | None) -> list[Row]:
    def row(name: str, work: str, make: Callable[[], Decoder], options: list[str]) -> Row:
        def ours(seconds: float) -> Figure:
            decoder = make()
            return measure(decoder.code, decoder.decode, 2.0, 128, seconds)

        def theirs(seconds: float) -> Figure:
            assert binary
            return aff3ct.simulate(binary, options, 2.0, seconds).decoder

        return Row(name, work, "Mb/s", ours, {"AFF3CT": theirs} if binary else {})

    def ldpc(algorithm: Algorithm) -> Decoder:
        return LdpcDecoder(
            LdpcCode.from_file(WIMAX), algorithm=algorithm, iterations=10, early_stop=False
        )

    plain = ["--dec-no-synd", "--src-type", "AZCW"]
    work = "WiMAX (576,288), layered, 10 iterations, no early stop, 2 dB"
    return [
        row("ldpc_min_sum", work, functools.partial(ldpc, "min_sum"), aff3ct_min_sum() + plain),
        row(
            "ldpc_sum_product",
            work,
            functools.partial(ldpc, "sum_product"),
            aff3ct_ldpc("--dec-implem", "SPA", *plain),
        ),
    ]
