"""The contract between a block and the runtime."""

from numbers import Integral
from typing import Any, ClassVar

from .parameters import Configurable
from .ports import Port, Signal


class Block(Configurable):
    """One step of a flowgraph: annotated parameters, ports, and a `work` method.

    `work(batch, *inputs)` gets one read-only array `[frames, length]` for each input, in the
    order of `inputs`, and None for an optional one that is not connected. It returns an array,
    a tuple with one for each output, or None to send nothing, or a list of `Parcel`s.

    A block without inputs is a source: it returns up to `batch.frames` frames, or None at the
    end. A block with a feedback port writes `work` as a generator, `answer = yield samples`, once
    for each round; the runtime keeps one generator for each batch in flight. A frame that has
    finished sends zeros, and the generator may return once all have.

    >>> import numpy as np
    >>> from loopwave.runtime import REAL, Batch, parameter
    >>> class Amplify(Block):
    ...     gain: float = parameter("The factor on each sample.", default=1.0)
    ...     inputs, outputs = (Port("in", REAL),), (Port("out", REAL),)
    ...
    ...     def work(self, batch, samples):
    ...         return self.gain * samples
    >>> Amplify(gain=2).work(Batch(), np.ones((1, 3)))
    array([[2., 2., 2.]])
    """

    inputs: ClassVar[tuple[Port, ...]] = ()
    outputs: ClassVar[tuple[Port, ...]] = ()
    # True if `work` waits for the outside world, so that a long call is not a stall.
    waits: ClassVar[bool] = False
    # True if a batch's result depends on earlier batches. A sweep refuses such a block.
    keeps_state: ClassVar[bool] = False
    # True if copies of it may share the batches out, which a balanced run needs of a user's block.
    # With None, a flowgraph can ask for copies unless the block shows signs of keeping state.
    may_be_copied: ClassVar[bool | None] = None
    # True if it needs the tag `segment`, which a sink always gets.
    counts_by_segment: ClassVar[bool] = False
    # True if it never writes into an input, nor into an array that it has returned. That spares a
    # user's block the copies that keep such writes from other blocks.
    shares_arrays: ClassVar[bool] = False
    # How long `close` may take before the block's process is killed.
    close_seconds: ClassVar[float] = 0.5

    def configure(self, *args: Any, **kwargs: Any) -> Any:
        """Take the `Signal` of each input and return that of each output, before the run.

        Raise `ValueError` to refuse them. By default every output has the first input's shape.
        """
        if not args:
            raise ValueError("a source needs a configure() that returns its Signal")
        first = args[0]
        return tuple(
            first if first.kind in port.kinds else first.but(kind=port.kinds[0])
            for port in self.outputs
        )

    def preflight(self) -> None:
        """Raise `ValueError` if a file is amiss. Runs before the run, on the block's own host."""

    def warm_up(self, *args: Any, **kwargs: Any) -> None:
        """Load kernels, given a frame of zeros for each input. Runs before processes fork."""

    def start(self) -> None:
        """Open files and sockets. Runs in the block's own process."""

    def work(self, *args: Any, **kwargs: Any) -> Any:
        """Process one batch."""
        raise NotImplementedError(f"{type(self).__name__} has no work() method")

    def finish(self) -> Any:
        """Handle the end of the stream. May return a last output, or raise `RunError`."""

    def close(self) -> None:
        """Release what `start` opened. Runs however the run ends."""

    def changed(self) -> None:
        """Take in new values of the `live` parameters. Raise `ValueError` to refuse them."""

    def answer_deadline(self) -> float | None:
        """The seconds after which a block with a feedback port goes on without its answer."""
        return None

    def stand_in(self) -> "Block | None":
        """A copy on which a transmitter may try out its power, or None if there can be none.

        A channel model that only computes returns `copy.copy(self)`. The copy is configured anew.
        """
        return None

    def ends_run(self) -> bool:
        """True once the block has seen the end of a stream that no source can see."""
        return False

    def report(self) -> dict[str, Any]:
        """Numbers and text for the live view and the summary."""
        return {}

    def report_of_copy(self) -> dict[str, Any]:
        """What `merge_reports` needs from one copy."""
        return self.report()

    def merge_reports(self, parts: list[dict[str, Any]]) -> dict[str, Any]:
        """The report of all copies, of which the last has had the latest batch.

        It is asked again and again, of a block that gets no batches itself.
        By default a whole number is a count, to which each copy adds. Any other number is None
        unless it has not changed, and anything else unless the copies agree on it.
        """
        try:
            before = self.report()
        except AttributeError:  # it has not started
            before = {}
        merged = {}
        for key in dict.fromkeys(key for part in parts for key in part):
            values = [part[key] for part in parts if part.get(key) is not None]
            if values and all(type(each) is int for each in values):
                first = before[key] if isinstance(before.get(key), Integral) else 0
                merged[key] = sum(values) - (len(values) - 1) * int(first)
            else:
                # Equal shares of a total would agree too.
                values += [before.get(key)] * any(isinstance(each, float) for each in values)
                merged[key] = values[0] if values and values[1:] == values[:-1] else None
        return merged

    def seconds_per_batch(self) -> float:
        """How long a whole batch lasts, if the block keeps to a clock."""
        return 0.0

    def limit_batch(self, frames: int) -> bool:
        """Have a source's next `configure` give batches of at most this size, if it is free to."""
        return False

    def failure_after_finish(self) -> str | None:
        """A failure to tell after `finish` has sent its last output."""
        return None

    def configure_feedback(self, signal: Signal) -> None:
        """Raise `ValueError` if the feedback port cannot take this."""

    def calibrate_loop(self, loop: Any) -> None:
        """Take in the loop that the block closes or follows: before the run, and after a change."""


class Shared(Configurable):
    """An object that a flowgraph describes once and gives to several blocks, such as a code.

    >>> from loopwave.blocks.codes import RepetitionCode
    >>> class Thrice(Shared):
    ...     k: int
    ...
    ...     def build(self):
    ...         return RepetitionCode(self.k, 3 * self.k)
    >>> Thrice(k=4).build().n
    12
    """

    def build(self) -> object:
        """Make the object. Raise `ValueError` to refuse the parameters."""
        raise NotImplementedError(f"{type(self).__name__} has no build() method")
