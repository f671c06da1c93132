"""Why a claim is refused, or is less than complete. All the wording is here."""

from enum import Enum

from ...runtime.ports import Bits

_LEAST_BITS = 192


class Doubt(Enum):
    """A value is the wording, in which `{}` stands for a figure that was measured."""

    # These refuse a claim.
    FAILS_UNSEEN = "they do not hold on the part of the capture that was kept from the search"
    LITTLE_VARIETY = "so few different words would keep them by accident"
    NOT_NOISE = "they do not fail as a channel's errors would make them"
    NO_BORDERS = "they hold as well at other places, so they mark no words"
    UNEVEN = "they hold in some places and fail in others, in turn"
    MESSAGE_RULES = "they tie only a few bits together, as the fields of uncoded data do"

    # These leave it partial.
    STOPPED = "{}"
    UNCOVERED = "{} bit(s) of a word are in no check"
    UNLIKE_PARTS = "the checks fall into {} separate parts, which are not alike"
    FIXED_BITS = "{} bit(s) never change, so it cannot be seen which checks they are in"
    EQUAL_BITS = "{} bit(s) repeat others, as they do in a message's fields or when oversampled"
    TOO_FEW_WORDS = "{:,} words are too few to rule out further checks"
    TOO_NOISY = "so much noise is left after decoding that a further check could hide in it"
    FURTHER_RULES = "the messages keep {} more linear rule(s), their own or an outer code's"
    LINKED_WORDS = "a further rule holds across {} bits, so this may be one layer of a longer code"
    OUTER_CODE = "its messages are in another code"
    NOT_RANDOM = "the messages are not random, so their rules cannot be told from a code's"
    OTHER_WORDS = "some words fail the checks alike, so they may be of another kind"
    REST_OF_FRAME = "{} bit(s) of a frame are outside these words"
    MARKER_OR_HEADER = "the marker's last bits may be a header within the word"
    SCRAMBLER_OR_CODE = "a longer convolutional code may give these bits without the scrambler"


# Each doubt with its figure.
Doubts = dict[Doubt, object]

INTERRUPTION = "it was interrupted"
NOT_TESTED_BEYOND = "An outer code of more than {:,} bits would not have shown."
UNSETTLED = "The capture cannot settle {} dimension(s): each may be a check or a message's."
CHANGES_OF_PHASE = "The symbols change phase {} time(s)."
MAPPING_IS_A_GUESS = (
    "Many encoders give these same sequences, so the message's mapping is a guess. The flowgraph "
    "takes the encoder to be feedforward; for a recursive one, run it with "
    "--set reading=systematic."
)


def why_hopeless(bits: Bits) -> str | None:
    if len(bits) < _LEAST_BITS:
        return f"the capture is too short: {len(bits):,} bits are fewer than {_LEAST_BITS}"
    if bits.all() or not bits.any():
        return f"the capture is constant: every bit is {bits[0]}"
    return None


def nothing_found(refusal: Doubt | None, stopped: str, length: int, longest: int) -> str:
    """Lengths up to `longest` were tried, or only a `length` that was given."""
    seen = f"Some checks were proposed, but {refusal.value}" if refusal else "No check stood out"
    other = "leaving out the length and the offset"
    if not length:
        other = f"giving the length of a word, above all if it is more than {longest:,} bits"
    return (
        f"nothing found. {seen}{stopped and ', and '}{stopped}. There may still be a code: try "
        f"more time, a longer or cleaner capture, soft values, or {other}"
    )
