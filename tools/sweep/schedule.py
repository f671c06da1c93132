"""Which point gets the next unit, and how long the rest will take."""

from dataclasses import dataclass

from .link import Unit
from .point import Limits, Point


@dataclass
class Schedule:
    """`curves` lists the indices in `points` of each curve that was asked for, in its order."""

    points: list[Point]
    curves: list[list[int]]
    limits: Limits

    def open_points(self) -> list[int]:
        """The unfinished points, without those beyond the end of their curve."""
        return [index for curve in self.curves for index in self._open_in(curve)]

    def next_unit(self, workers: int) -> Unit | None:
        """Work for the earliest point that surely needs it, or else for one that may."""
        # With a target, whether a point is measured at all depends on the one before it.
        ahead = 1 if self.limits.target_bler or self.limits.target_ber else None
        for eager in (False, True):
            for curve in self.curves:
                for index in self._open_in(curve)[:ahead]:
                    if self.points[index].wants_work(self.limits, eager):
                        return self.points[index].next_unit(index, self.limits, workers)
        return None

    def charge_time(self, elapsed: float, seconds_left: float) -> None:
        """Add time to the running points, and stop those that have had their share of the rest."""
        others = len(self.open_points()) - 1
        for point in self.points:
            if point.running and not point.stopped:
                point.seconds += elapsed
                point.seconds_this_call += elapsed
                point.out_of_time = point.seconds_this_call * others >= seconds_left

    def seconds_left(self, workers: int) -> float | None:
        """An estimate. A point not yet begun is taken to continue the slope of its curve."""
        speed = next((p.frames_a_second for p in self.points if p.frames_a_second), None)
        if speed is None:
            return None
        limits, total = self.limits, 0.0
        for curve in self.curves:
            rate, slope, remaining = 0.0, 1.0, self._open_in(curve)
            for index in curve:
                point = self.points[index]
                speed = point.frames_a_second or speed
                if point.frames:
                    measured = max(point.errors, 0.5) / point.frames
                    rate, slope = measured, min(measured / rate, 1.0) if rate else 1.0
                else:
                    rate = max(rate * slope, 1e-30) if rate else 0.1
                if index in remaining:
                    frames = min(limits.max_frames, limits.min_errors / rate) - point.frames
                    seconds = min(frames / speed / workers, limits.max_seconds - point.seconds)
                    total += max(seconds, 0.0)
                if rate < limits.target_bler:
                    break
        return total

    def _open_in(self, curve: list[int]) -> list[int]:
        found = []
        for index in curve:
            if not self.points[index].stopped:
                found.append(index)
            elif self.points[index].ends_curve(self.limits):
                break
        return found
