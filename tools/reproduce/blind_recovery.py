"""Cluzeau's three tables by his own method, and harder captures by Loopwave's."""

import math
from collections import Counter, defaultdict
from time import monotonic
from typing import NamedTuple

import numpy as np

from ...blocks.blind import recover
from ...blocks.blind.cluzeau import valembois
from ...blocks.blind.cluzeau.rounds import rounds
from ...blocks.codes import LdpcCode, RandomLinearCode, RegularLdpcCode
from ...blocks.kernels import gf2
from ...runtime.ports import Array
from .report import DRAWING, LeftOut, Report, Row, published
from .traffic import WORK_LIMIT, traffic

_WORDS = 2048
# The paper's crossover, seconds of search on a Pentium 4, and bit errors after decoding.
_TABLES = {
    ("ldpc", 100): {
        0.01: {1: 0.0},
        0.02: {1: 0.003, 5: 0.00017, 10: 0},
        0.03: {10: 0.027, 30: 0.022, 60: 0.011, 300: 0.002, 600: 0.0018, 3600: 0.0012},
    },
    ("ldpc", 1000): {
        0.001: {60: 0.0001, 120: 0.000006, 180: 0.000008, 240: 0, 300: 0},
        0.002: {60: 0.0019, 300: 0.0017, 600: 0.0014, 1200: 0.0011, 1800: 0.0007, 3600: 0.0005},
    },
    ("random", 100): {
        0.005: {10: 0.003, 30: 0.003, 60: 0.003},
        0.01: {10: 0.006, 30: 0.006, 60: 0.006, 600: 0.006},
        0.02: {30: 0.02, 300: 0.02, 3600: 0.02},
    },
}
# Rows that took the paper longer than this are left to `--long`.
_SHORT_SECONDS = 300
# The paper suggests decoding between searches for a minute's work.
_LOOPED_SECONDS = 60
# A search here gets this share of the paper's time.
_SHARE = 1 / 20


class _Case(NamedTuple):
    family: str
    n: int
    crossover: float
    seconds: float
    words: int = 4096
    aided: bool = True


_CODES, _MAX_SECONDS = 10, 600
# Without and with `--long`. One takes about 13 s.
_CAPTURES, _LONG_CAPTURES = 50, 210
_TRAFFIC_COLUMNS = ("Captures", "Exact", "Exact and complete", "Falsely complete")
_CASES = (
    _Case("ldpc", 100, 0.03, 2),
    _Case("ldpc", 100, 0.08, 60),
    _Case("ldpc", 1000, 0.002, 20),
    _Case("ldpc", 1000, 0.01, 180),
    _Case("random", 100, 0.01, 30),
    _Case("random", 100, 0.02, 600, words=16_384),
    _Case("ldpc", 256, 0.01, 20, aided=False),
)


def reproduce(report: Report) -> None:
    # Kernels are loaded before anything is timed.
    recover(capture("ldpc", 100, 0.01, 512, report.seed)[2], length=100, time_limit=60)
    header = ["Code", "Crossover", "Words", "Exact", "Median, s", "Longest, s", "Limit, s"]
    rows = [_by_loopwave(report, case) for case in _CASES]
    report.table("loopwave", "Loopwave's own method, on fresh codes.", header, rows)
    _on_traffic(report)
    by_the_paper(report)
    longest = report.if_long('the table "paper"', "minutes a row")
    report.contents(
        {
            "Figure 1": DRAWING,
            "The table for LDPC of length 100, to 5 minutes": 'the table "paper", and the plot',
            "The table for LDPC of length 1000, to 5 minutes": 'the table "paper"',
            "The table for a random code, to 5 minutes": 'the table "paper"',
            "Their rows of 10 minutes to an hour": longest,
            "Their decoding times": LeftOut("they are those of a Pentium 4"),
        }
    )


def _on_traffic(report: Report) -> None:
    tally: dict[str, Counter[str]] = defaultdict(Counter)
    captures = (_LONG_CAPTURES if report.long else _CAPTURES) * report.effort
    for seed in range(report.seed, report.seed + math.ceil(captures)):
        sent = traffic(seed)
        report.status.show(f"{sent.kind}, with {sent.source} in the layout {sent.layout}")
        found = recover(sent.bits, work_limit=WORK_LIMIT, workers=1)
        if found.interrupted:
            raise KeyboardInterrupt
        exact, complete = sent.is_exact(found), found.status == "complete"
        marks = (True, exact, exact and complete, complete and not exact)
        tally[sent.kind].update(dict(zip(_TRAFFIC_COLUMNS, map(int, marks), strict=True)))
    rows = [[kind, *(str(row[each]) for each in _TRAFFIC_COLUMNS)] for kind, row in tally.items()]
    caption = "Captures with real-world sources and layouts, with nothing given."
    report.table("traffic", caption, ["Code", *_TRAFFIC_COLUMNS], rows)


def by_the_paper(report: Report) -> None:
    rows = []
    curves: dict[str, list[Row]] = {"here": [], "the paper": []}
    for (family, n), entries in _TABLES.items():
        prior = valembois.ldpc_prior(n) if family == "ldpc" else valembois.random_prior(n, n // 2)
        listed = [(each, *row) for each, by_time in entries.items() for row in by_time.items()]
        captures = {each: capture(family, n, each, _WORDS, report.seed) for each in entries}
        for crossover, paper_seconds, theirs in listed:
            if paper_seconds > _SHORT_SECONDS and not report.long:
                continue
            code, sent, heard = captures[crossover]
            seconds = paper_seconds * _SHARE * report.effort
            report.status.show(f"the paper's method on {family} {n} at {crossover}")
            once = next(rounds(heard, crossover, prior, seconds, report.seed))
            left = float((once.words != sent).mean())
            ranks = [f"{_true_rank(code, once.candidates)}", ""]
            if paper_seconds <= _LOOPED_SECONDS:
                # The same time again, in four searches with decoding between them.
                looped = rounds(heard, crossover, prior, seconds / 4, report.seed)
                ranks[1] = f"{_true_rank(code, [next(looped) for _ in range(4)][-1].candidates)}"
            rows.append([f"{family} {n}", f"{crossover:g}", f"{seconds:.3g}", f"{left:.2g}"])
            rows[-1] += [f"{paper_seconds}", f"{theirs:g}", *ranks]
            if (family, n, crossover) == ("ldpc", 100, 0.03):
                here = {"search_seconds": seconds, "ber": left, "frames": _WORDS}
                curves["here"].append(
                    here | {"frame_errors": int((once.words != sent).any(1).sum())}
                )
                curves["the paper"] += published("search_seconds", [paper_seconds], "ber", [theirs])
    header = ["Code", "Crossover", "Search, s", "BER after", "Paper, s", "Paper's BER"]
    header += ["Rank, search alone", "Rank, with decoding"]
    caption = f"The paper's method on {_WORDS:,} words. The dual's whole rank is half the length."
    report.table("paper", caption, header, rows)
    report.plot(
        "ldpc", "(3,6) LDPC of length 100 at crossover 0.03", curves, "search_seconds", "ber"
    )


def capture(
    family: str, n: int, crossover: float, words: int, seed: int
) -> tuple[LdpcCode, Array, Array]:
    """A fresh code, random codewords, and those after a binary symmetric channel."""
    code = (
        RegularLdpcCode(n, seed=seed)
        if family == "ldpc"
        else RandomLinearCode(n // 2, n, seed=seed)
    )
    rng = np.random.default_rng(seed)
    sent = code.encode(rng.integers(0, 2, (words, code.k), np.uint8))
    return code, sent, sent ^ (rng.random(sent.shape) < crossover)


def _true_rank(code: LdpcCode, checks: Array) -> int:
    generator = code.encode(np.eye(code.k, dtype=np.uint8))
    return gf2.rank(checks[~gf2.product(checks, gf2.pack(generator.T)).any(axis=1)])


def _by_loopwave(report: Report, case: _Case) -> list[str]:
    """A code counts if the result is called complete, and spans exactly the dual space."""
    exact, times = 0, []
    for seed in range(report.seed, report.seed + math.ceil(_CODES * report.effort)):
        code, _, heard = capture(case.family, case.n, case.crossover, case.words, seed)
        report.status.show(f"Loopwave's method on {case.family} {case.n} at {case.crossover}")
        cut = 0 if case.aided else int(np.random.default_rng(seed).integers(1, case.n))
        known: Row = {"length": case.n, "offset": 0} if case.aided else {}
        limit, began = min(case.seconds, _MAX_SECONDS * report.effort), monotonic()
        found = recover(heard.ravel()[cut:], time_limit=limit, **known)
        times.append(monotonic() - began)
        if found.interrupted:
            raise KeyboardInterrupt
        checks, rank = found.parity_check, code.n - code.k
        if found.status == "complete" and checks is not None and checks.shape == (rank, code.n):
            exact += found.offset == -cut % code.n and _true_rank(code, checks) == rank
    name = f"{case.family} {case.n}" + ("" if case.aided else ", length and offset unknown")
    sizes = [f"{case.crossover:g}", f"{case.words:,}", f"{exact} of {len(times)}"]
    return [name, *sizes, f"{np.median(times):.1f}", f"{max(times):.1f}", f"{limit:g}"]
