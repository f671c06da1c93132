"""The error meter."""

import functools
from dataclasses import astuple, replace
from time import monotonic
from typing import Any

from ...runtime import BITS, Batch, Block, Port, Signal
from ...runtime.ports import Bits
from ...runtime.streaming.latency import Latency
from .counts import ErrorCounts

_NONE = ErrorCounts()
# Only the last segment's counts still grow.
_rates = functools.lru_cache(1 << 13)(ErrorCounts.rates)


class ErrorMeter(Block, type_name="error_meter"):
    """Counts the frames and bits that differ from those sent, and the information rate.

    `flag` marks the frames that the receiver knows to be bad. Each is a frame error, and any other
    frame error is counted as undetected. Each live change, and each value of the tag `phase`,
    begins a segment with counts of its own.
    """

    inputs = (Port("in", BITS), Port("sent", BITS), Port("flag", BITS, optional=True))

    def configure(self, received: Signal, sent: Signal, flag: Signal | None) -> None:
        if flag and flag.length != 1:
            raise ValueError(f'"flag" should be one bit a frame, not {flag}')
        if received.length != sent.length:
            raise ValueError(
                f'"in" is {received} but "sent" is {sent}; compare the source with the decoder'
            )
        self._information_share = sent.facts.get("information_bits", sent.length) / sent.length
        self._counts = ErrorCounts()
        self._undetected = 0 if flag else None
        self._segments: dict[tuple[int, str | None], ErrorCounts] = {}
        self._latency = Latency()
        self._began = self._latest = 0.0

    def warm_up(self, received: Bits, sent: Bits, flag: Bits | None) -> None:
        ErrorCounts.between(sent, received)

    def work(self, batch: Batch, received: Bits, sent: Bits, flag: Bits | None) -> None:
        counts = ErrorCounts.between(sent, received)
        if flag is not None and self._undetected is not None:
            undetected = int(((sent != received).any(axis=1) > flag[:, 0]).sum())
            self._undetected += undetected
            counts = replace(counts, frame_errors=undetected + int(flag.sum()))
        self._counts += counts
        segment = (batch.tags.get("segment", 0), batch.tags.get("phase"))
        self._segments[segment] = self._segments.get(segment, _NONE) + counts
        self._began = self._began or batch.created
        self._latest = monotonic()
        self._latency.record(max(self._latest - batch.created, 0))

    def take_counts(self) -> ErrorCounts:
        """Those since the last call."""
        counts, self._counts = self._counts, _NONE
        return counts

    def report(self) -> dict[str, Any]:
        megabits = self._counts.bits * self._information_share / 1e6
        speed = megabits / (self._latest - self._began) if megabits else None
        undetected = {} if self._undetected is None else {"undetected_errors": self._undetected}
        report = {**self._counts.rates(), **undetected, "info_mbps": speed}
        if set(self._segments) - {(0, None)}:
            report["segments"] = [
                {"segment": number, **({"phase": phase} if phase else {}), **_rates(counts)}
                for (number, phase), counts in self._segments.items()
            ]
        return report | {"latency_us": self._latency.percentiles_us()}

    def report_of_copy(self) -> dict[str, Any]:
        segments = [(*key, astuple(counts)) for key, counts in self._segments.items()]
        times = {"began": self._began, "latest": self._latest, "latency": self._latency.histogram()}
        return {"segments": segments, "undetected": self._undetected, **times}

    def merge_reports(self, parts: list[dict[str, Any]]) -> dict[str, Any]:
        self._segments = {}
        segments = [each for part in parts for each in part["segments"]]
        for number, phase, counts in sorted(segments, key=lambda each: each[0]):
            before = self._segments.get((number, phase), _NONE)
            self._segments[number, phase] = before + ErrorCounts(*counts)
        self._counts = sum(self._segments.values(), _NONE)
        if self._undetected is not None:
            self._undetected = sum(part["undetected"] for part in parts)
        self._began = min((part["began"] for part in parts if part["began"]), default=0.0)
        self._latest = max(part["latest"] for part in parts)
        self._latency = Latency(*(part["latency"] for part in parts))
        return self.report()
