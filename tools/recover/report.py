"""A recovery's result, for people."""

import math
from collections.abc import Iterator

from ...blocks.blind import Recovered
from ...blocks.blind.result import Framing
from ..terminal import table

_POLARITY = {
    "normal": "normal",
    "inverted": "inverted; flip every bit before decoding",
    "either": "cannot be told, since an inverted word is a codeword too",
    "scrambled": "a fixed pattern is added to each word; --json gives one that undoes it",
}
_WORDS_ONLY = "This is the set of codewords; a capture cannot show how messages map to them."
_OUTER = (
    "The decoded messages, end to end, are in this outer code. The flowgraph takes off only the "
    "inner one."
)


def report(found: Recovered) -> str:
    if not found.has_code:
        layers = list(_layers(found))
        return f"no code found: {found.reason}" + (f"\n\n{table(layers)}" if layers else "")
    notes = found.unsettled + ([] if found.convolutional else [_WORDS_ONLY])
    outer = f"{_OUTER}\n\n{report(found.outer)}" if found.outer else ""
    return "\n\n".join(filter(None, [table(list(_rows(found))), "\n".join(notes), outer]))


def _rows(found: Recovered) -> Iterator[list[str]]:
    yield ["result", ": ".join(filter(None, [found.status, found.reason]))]
    if found.name:
        yield ["name", found.name]
    if code := found.convolutional:
        yield ["generators", f"{', '.join(code.generators)} in octal; inverted {code.inverted}"]
        yield ["puncturing", "none" if code.puncturing == "1" else code.puncturing]
        yield ["offset", f"the first whole step begins at bit {found.offset}"]
        yield ["noise", f"crossover {found.crossover:.2g}"]
    else:
        yield from _block_code(found)
    yield from _layers(found)
    doubt = "none, since a check may be a rule of the messages"
    # Rounded down, since no estimate is a certainty.
    confidence = min(math.floor(1000 * (found.confidence or 0)), 999) / 1000
    meaning = (
        "that this is the whole code" if not found.doubts else "that these checks are the code's"
    )
    yield ["confidence", f"{confidence} {meaning}" if confidence else doubt]


def _layers(found: Recovered) -> Iterator[list[str]]:
    if line_code := found.line_code:
        kind = "Manchester" if "1" in line_code.chips else "oversampled or repeated"
        yield [
            "line code",
            f"{kind}, {len(line_code.chips)} values a bit from place {line_code.skip}",
        ]
    if scrambler := found.scrambler:
        start = f", from {scrambler.start_bits}" if scrambler.start_bits else ""
        yield ["scrambler", f"{scrambler.kind}, {scrambler.polynomial}{start}"]
    if found.framing:
        yield from _layout(found.framing)


def _block_code(found: Recovered) -> Iterator[list[str]]:
    facts = found.summary()
    lightest, heaviest = facts["row_weights"]
    weight = f"{lightest} to {heaviest}" if heaviest > lightest else f"{lightest}"
    bound = "at most " if found.confidence else "about "
    yield ["n", str(facts["n"])]
    yield ["k", f"{'' if facts['complete'] else bound}{facts['k']}"]
    yield ["checks", f"{facts['checks']}, of weight {weight}"]
    if found.polynomial:
        yield ["polynomial", facts["polynomial"]]
    if found.reed_solomon:
        yield ["symbols", ", ".join(f"{key} {value}" for key, value in found.reed_solomon.items())]
    if found.interleaver_rows:
        yield ["interleaver", f"{found.interleaver_rows} words at a time, read by columns"]
    if found.fixed_bits:
        yield ["fixed bits", found.fixed_bits]
    yield ["offset", f"the first whole word begins at bit {found.offset}"]
    yield ["noise", f"crossover {found.crossover:.2g}, over {found.words:,} words"]
    yield ["polarity", _POLARITY[facts["polarity"]]]


def _layout(framing: Framing) -> Iterator[list[str]]:
    yield ["marker", framing.marker + (f", as in {framing.name}" if framing.name else "")]
    preamble = f"{framing.preamble_bits} bits of preamble, " if framing.preamble_bits else ""
    spacing = f"every {framing.period} bits" if framing.period else "in bursts"
    yield ["frames", f"{framing.frames} {spacing}: {preamble}the marker, {framing.body_bits} bits"]
    if framing.header_bits:
        yield ["header", f"the first {framing.header_bits} of those are outside the words"]
    if framing.slips or framing.polarity_changes:
        yield ["slips", f"{framing.slips}, and {framing.polarity_changes} changes of polarity"]
