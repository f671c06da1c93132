"""From the code that a station names to its sender and its receiver."""

from pathlib import Path

from ...runtime.errors import quote
from ..feedback.learned.models import shipped_models
from ..feedback.schemes import SCHEME_NAMES
from . import redundancy
from .application import Role
from .greetings import Terms
from .rounds.design import Choice, Design, code_for, share_arriving
from .rounds.receiver import RoundReceiver
from .rounds.sender import RoundSender
from .scheme import Receiver, Sender
from .tally import Tally
from .windows import Inbox, Outbox

_REDUNDANT = ("auto", "harq")
# The share of first rounds that may fail: a file can wait for a second, and a packet hardly.
_BULK_FAILURES, _LIVE_FAILURES = 0.5, 0.02
_USUAL_CHANNEL = Design(3, 24)


def named_code(name: str, own: str | Path | None) -> str | Path:
    """The code that the other station names. A name from the air never chooses a file or a module.

    A station with a code of its `own` takes only that one, and `auto`.
    """
    if name == "auto":
        return name
    known = name in (*_REDUNDANT, *SCHEME_NAMES)
    code = own or (name if known else shipped_models().get(Path(name).stem))
    if code is None or Path(code).name != name:
        ours = f"has {quote(Path(code).name)}" if code else "needs the same code"
        raise ValueError(f"the sender has the code {quote(name)}, and the receiver {ours}")
    return code


def sender_for(
    code: str | Path, terms: Terms, role: Role, batch: int, outbox: Outbox, tally: Tally
) -> Sender:
    if code not in _REDUNDANT:
        choice = Choice(code, terms.frame_bits, terms.peak_limit_db)
        return RoundSender(outbox, tally, choice, batch, role != Role.PATTERN_SENDER)
    failures = _LIVE_FAILURES if role == Role.PACKETS else _BULK_FAILURES
    return redundancy.RedundancySender(outbox, tally, _frame_sizes(terms), batch, failures)


def receiver_for(code: str | Path, terms: Terms, inbox: Inbox, tally: Tally) -> Receiver:
    if code not in _REDUNDANT:
        choice = Choice(code, terms.frame_bits, terms.peak_limit_db)
        return RoundReceiver(inbox, tally, choice)
    return redundancy.RedundancyReceiver(inbox, tally, _frame_sizes(terms))


def description(terms: Terms) -> str:
    """A feedback code says more of itself once it has been made for the channel."""
    if terms.code not in _REDUNDANT:
        return terms.code
    sizes = " or ".join(f"{each:,}" for each in _frame_sizes(terms))
    return f"{terms.code}: incremental redundancy on frames of {sizes} bits"


def check(code: str | Path, terms: Terms) -> None:
    """Raise an error if there is no such code, or if bursts cannot carry it."""
    if code not in _REDUNDANT:
        code_for(Choice(code, terms.frame_bits, terms.peak_limit_db), _USUAL_CHANNEL)


def warm_up(code: str | Path, terms: Terms, decodes: bool) -> None:
    """Compiling takes longer than the other station should have to wait."""
    if code in _REDUNDANT:
        redundancy.warm_up(_frame_sizes(terms), decodes)
    else:
        choice = Choice(code, terms.frame_bits, terms.peak_limit_db)
        share_arriving(choice, _USUAL_CHANNEL)


def _frame_sizes(terms: Terms) -> tuple[int, ...]:
    return redundancy.AUTO_FRAME_BITS if terms.code == "auto" else (terms.frame_bits,)
