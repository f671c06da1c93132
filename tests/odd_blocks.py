"""Blocks as a user might write them, well and badly."""

import os
import time

import numpy as np

from loopwave.runtime import BITS, REAL, Block, Port, Signal


class Count(Block):
    """Frame i holds the number i."""

    total: int = 10**9
    batch: int = 4
    length: int = 2
    outputs = (Port("out", REAL),)

    def configure(self):
        self.sent = 0
        return Signal(REAL, self.length, self.batch)

    def work(self, batch):
        numbers = np.arange(self.sent, min(self.sent + batch.frames, self.total))
        self.sent += len(numbers)
        return np.repeat(numbers[:, None], self.length, axis=1) if len(numbers) else None


class Collect(Block):
    pause: float = 0.0
    inputs = (Port("in", REAL, BITS),)

    def configure(self, signal):
        self.seen = []

    def work(self, batch, values):
        time.sleep(self.pause)
        self.seen += values[:, 0].tolist()

    def report(self):
        return {"seen": self.seen}


class Pass(Block):
    inputs = (Port("in", REAL),)
    outputs = (Port("out", REAL),)

    def work(self, batch, values):
        return values


class Dither(Pass):
    def work(self, batch, values):
        return values + batch.rng.random(values.shape)


class Subtract(Block):
    inputs = (Port("in", REAL), Port("other", REAL))
    outputs = (Port("out", REAL),)

    def work(self, batch, values, other):
        return values - other


class Delay(Pass):
    """Keeps the newest frame back until the next batch, or the end."""

    kept = None

    def work(self, batch, values):
        joined = values if self.kept is None else np.concatenate([self.kept, values])
        self.kept = joined[-1:]
        return joined[:-1]

    def finish(self):
        return self.kept


class Iterate(Block):
    """Sends each answer plus one back round the loop."""

    rounds: int = 3
    inputs = (Port("in", REAL), Port("feedback", REAL, feedback=True))
    outputs = (Port("out", REAL),)

    def configure(self, signal):
        return signal.but(rounds=self.rounds)

    def work(self, batch, values):
        for _ in range(self.rounds):
            values = (yield values + 1).samples


class Misbehave(Pass):
    how: str

    def work(self, batch, values):
        if batch.number < 2:
            return values
        if self.how == "overwrite":
            values += 1
        if self.how == "hang":
            time.sleep(1000)
        if self.how == "crash":
            os.abort()
        if self.how == "exit":
            raise SystemExit(3)
        if self.how == "raise":
            return 1 / 0
        return {"reshape": values[:, :1], "complex": values * 1j, "swallow": None}[self.how]
