"""Taking DC and steady tones out of a stream of complex samples.

A spectrum now and then finds the tones. A Kalman filter follows each one's amplitude and frequency
from block to block, and its prediction is subtracted, so nothing is delayed. The filter trusts
quiet blocks most, and is as narrow as the tone's steadiness allows.
"""

import functools
from typing import Any, NamedTuple

import numpy as np
from scipy import fft

from ...runtime.ports import Array, ComplexSamples
from ..kernels.arrays import read_only
from ..kernels.jit import called, inlined, kernel
from .mixing import carrier, fraction, turn

MAX_TONES = 8

_BLOCKS_IN_A_FRAME, _PARTS_IN_A_BLOCK = 16, 8
_FRAMES_BETWEEN_LOOKS = 4
# A tone's bin stands this far above the mean of the far bins on each side, which noise does about
# once in 10^9, and above the mean of the near ones, which a narrow modulated signal does not.
_OWN_BINS, _NEAR_BINS, _FAR_BINS = 3, 12, 128
_REACH = _OWN_BINS + _FAR_BINS
_ABOVE_FAR, _ABOVE_NEAR = 30.0, 40.0
# A signal that repeats has a comb of lines. A tone is well above the 12th highest of the far bins.
_TEETH, _ABOVE_TEETH = 12, 12.0
_SHORTEST_FRAME = 512
_ROUNDING = 1e-10  # of the strongest tone's power
# In variances: a prediction this wrong means that the tone has jumped, and an amplitude this small
# for a whole frame that it has gone.
_JUMP, _FAINT = 20.0, 4.0
# The least and the first process noise, over the measurement's, and how fast it adapts.
_LEAST_WANDER, _FIRST_WANDER, _ADAPTATION, _RELAXATION = 1e-5, 1e-3, 0.2, 0.02
_MOST_LIKENESS = 4.0
# So many zeros in a row are a gap in the stream, and stay zeros.
_SILENT_RUN = 16

# `amplitude` and `phase` are those at the middle of the present block. `slope` is the amplitude's
# change in a block, and the three variances are the filter's, of those two. `innovation` is the
# last block's, at unit variance. Phase and frequency are in cycles.
_TONE = np.dtype(
    [(name, complex) for name in ("amplitude", "slope", "innovation")]
    + [(name, float) for name in ("phase", "frequency", "noise", "wander", "faint_blocks")]
    + [(name, float) for name in ("variance", "covariance", "slope_variance")],
    align=True,
)


class _Block(NamedTuple):
    """The present block. `counts` has the zeros in a row, and the block's samples in a gap."""

    carriers: ComplexSamples
    prediction: ComplexSamples
    residual: ComplexSamples
    cycles: Array
    counts: Array


class ToneRemover:
    """Removes up to 8 tones, DC among them. However the stream is cut, the result is the same.

    A tone is found within 5 `frame`s, if it has about 60 / `frame` of the power of a full band of
    noise. A wanted signal must be wider than about 100 / `frame` of the sample rate, have no lines
    of its own, and not repeat within a tenth of a frame. With no tone, samples pass untouched.

    >>> remover, noise = ToneRemover(), np.random.default_rng(0).normal(size=40_000).view(complex)
    >>> cleaned = remover.feed(noise + 30 + 10 * np.exp(0.5j * np.arange(20_000)))
    >>> bool(np.mean(np.abs(cleaned - noise)[4096:] ** 2) < 0.01), len(remover.frequencies)
    (True, 2)
    """

    def __init__(self, frame: int = 4096) -> None:
        if frame < _SHORTEST_FRAME or frame % (_BLOCKS_IN_A_FRAME * _PARTS_IN_A_BLOCK):
            raise ValueError(f"frame should be a multiple of 128 from 512 up, not {frame}")
        self.frame, length = frame, frame // _BLOCKS_IN_A_FRAME
        self._tones = np.zeros(0, _TONE)
        rows = np.zeros((MAX_TONES + 2, length), np.complex64)
        cycles, counts = np.zeros(length, np.float32), np.zeros(2, np.int64)
        self._block = _Block(rows[2:], rows[0], rows[1], cycles, counts)
        self._latest, self._until_look = np.zeros(frame, np.complex64), frame

    @property
    def frequencies(self) -> list[float]:
        """Of the tones that it is removing, in cycles a sample."""
        return [float((each + 0.5) % 1 - 0.5) for each in self._tones["frequency"]]

    def prime(self, samples: ComplexSamples) -> None:
        """Before the first `feed`, find the tones in the stream's opening, so that none gets by."""
        if len(samples) >= _SHORTEST_FRAME:
            self._find_tones(np.array(samples[: self.frame], np.complex64), now=0)

    def feed(self, samples: ComplexSamples) -> ComplexSamples:
        """The same `[samples]` without the tones."""
        given = read_only(np.ascontiguousarray(samples, np.complex64))
        cleaned, start = given, 0
        while start < len(given):
            stop = min(start + self._until_look, len(given))
            if len(self._tones):
                cleaned = given.copy() if cleaned is given else cleaned
                offset = -self._until_look % len(self._block.residual)
                _tone_canceller(cleaned[start:stop], offset, self._tones, self._block)
            self._until_look -= stop - start
            if (end := self.frame - self._until_look) > 0:
                kept = min(end, stop - start)
                self._latest[end - kept : end] = cleaned[stop - kept : stop]
            if not self._until_look:
                self._tones = self._tones[self._tones["faint_blocks"] < _BLOCKS_IN_A_FRAME]
                found = self._find_tones(self._latest, now=self.frame)
                self._until_look = self.frame * (1 if found else _FRAMES_BETWEEN_LOOKS)
            start = stop
        return cleaned

    def _find_tones(self, frame: ComplexSamples, now: int) -> bool:
        """Take up those in `frame`, which is overwritten. The next block is at its sample `now`."""
        length, before = len(self._block.residual), len(self._tones)
        while len(self._tones) < MAX_TONES and (line := self._strongest_line(frame)):
            frequency, density = line
            turns = carrier(frequency * np.arange(len(frame)))
            amplitude = complex(np.mean(frame * turns.conj(), dtype=complex))
            frame -= amplitude * turns
            tone = np.zeros(1, _TONE)
            tone["amplitude"], tone["frequency"] = amplitude, frequency
            tone["phase"] = frequency * (now + (length - 1) / 2) % 1
            tone["noise"], tone["wander"] = density / length, _FIRST_WANDER * density / length
            # Those of a straight line through the frame, at one of its ends.
            blocks = len(frame) / length
            tone["variance"] = 8 * density / len(frame)
            tone["slope_variance"] = 3 * tone["variance"] / blocks**2
            self._tones = np.append(self._tones, tone)
        return len(self._tones) > before

    def _strongest_line(self, frame: ComplexSamples) -> tuple[float, float] | None:
        """A new tone's frequency, and the power that noise as dense as that around it has."""
        size = len(frame)
        with np.errstate(all="ignore"):
            bins = fft.fft(frame * _window(size), overwrite_x=True)
        power, far, sums = np.empty(size), np.empty(size), np.empty(size + 2 * _REACH + 1)
        if not _line_finder(bins, sums, power, far):
            return None
        spectrum, high = np.sqrt(power), np.flatnonzero(power > _ABOVE_FAR * far)
        peak = next((at for at in high[np.argsort(-power[high])] if self._is_new(power, at)), None)
        if peak is None:
            return None
        before, at, after = spectrum[peak - 1], spectrum[peak], spectrum[(peak + 1) % size]
        between = 2 * (after - before) / (before + 2 * at + after)  # exact under a Hann window
        density = max(far[peak], _ROUNDING * power[peak]) / (3 / 8 * size)
        return ((peak + between) / size + 0.5) % 1 - 0.5, density

    def _is_new(self, power: Array, peak: int) -> bool:
        """Whether a bin is the top of a line, and not of one that is already being removed."""
        size = len(power)
        own = power.take(peak + np.arange(-_OWN_BINS, _OWN_BINS + 1), mode="wrap")
        offsets = _OWN_BINS + 1 + np.arange(_FAR_BINS)
        beside = power.take([peak - offsets, peak + offsets], mode="wrap")
        # The highest few may be other tones'.
        near = np.sort(beside[:, :_NEAR_BINS].ravel())[: -_OWN_BINS - 1].mean()
        teeth = np.sort(beside.ravel())[-_TEETH]
        apart = np.abs((self._tones["frequency"] * size - peak + size / 2) % size - size / 2)
        rounding = _ROUNDING * np.abs(size * self._tones["amplitude"]).max(initial=0) ** 2
        floor = max(_ABOVE_NEAR * near, _ABOVE_TEETH * teeth, rounding)
        return bool(floor < power[peak] == own.max() and (apart > _OWN_BINS).all())


@functools.lru_cache(4)
def _window(size: int) -> Array:
    return np.hanning(size + 1)[:-1].astype(np.float32)


@kernel
def _line_finder(bins: ComplexSamples, sums: Array, power: Array, far: Array) -> int:
    """How many bins stand out. `far` has the mean `power` of each one's louder far bins.

    `sums` runs over the powers from `_REACH` + 1 before the first, round the circle.
    """
    size, total, high = len(bins), 0.0, 0
    for index in range(size):
        power[index] = _power(complex(bins[index].real * 1.0, bins[index].imag * 1.0))
    for index in range(len(sums)):
        at = index - _REACH - 1
        sums[index] = total = total + power[at - size * (at >= size)]
    below, above = sums[_FAR_BINS:], sums[2 * _REACH + 1 :]
    before_above = sums[2 * _REACH + 1 - _FAR_BINS :]
    for index in range(size):
        louder = max(below[index] - sums[index], above[index] - before_above[index])
        far[index] = louder * (1 / _FAR_BINS)
        high += power[index] > _ABOVE_FAR * far[index]
    return high


@kernel
def _tone_canceller(samples: ComplexSamples, offset: int, tones: Array, block: _Block) -> None:
    """Clean `samples` in place. The first is `offset` into the present block."""
    length, zeros, silent = len(block.residual), block.counts[0], block.counts[1]
    start = 0
    while start < len(samples):
        if not offset:
            _predict(tones, block)
            silent = 0
        count = min(length - offset, len(samples) - start)
        part, residual, prediction = (
            samples[start:],
            block.residual[offset:],
            block.prediction[offset:],
        )
        for index in range(count):
            zeros = zeros + 1 if part[index] == 0 else 0
            if zeros < _SILENT_RUN:
                part[index] -= prediction[index]
            else:
                silent += 1
            residual[index] = part[index]
        start, offset = start + count, (offset + count) % length
        if not offset:
            for index in range(len(tones)):
                if not silent:
                    _correct(tones[index], block.carriers[index], block.residual)
                _advance(tones[index], length)
    block.counts[0], block.counts[1] = zeros, silent


@called
def _predict(tones: Array, block: _Block) -> None:
    length = len(block.prediction)
    for index in range(length):
        block.prediction[index] = 0
    for number in range(len(tones)):
        tone, turns = tones[number], block.carriers[number]
        amplitude, frequency = np.complex64(tone.amplitude), tone.frequency
        first = tone.phase - frequency * (length - 1) / 2
        for index in range(length):
            turns[index], block.cycles[index] = 1, fraction(first + frequency * index)
        turn(turns, block.cycles)
        for index in range(length):
            block.prediction[index] += amplitude * turns[index]


@called
def _correct(tone: Any, turns: ComplexSamples, residual: ComplexSamples) -> None:
    """Take in what a block has left of a tone. The scatter of its parts shows the noise there."""
    error, squares, length = 0j, 0.0, len(residual) // _PARTS_IN_A_BLOCK
    for first in range(0, len(residual), length):
        total, values, expected = np.complex64(0), residual[first:], turns[first:]
        for index in range(length):
            total += values[index] * expected[index].conjugate()
        mean = complex(total) * (1 / length)
        error, squares = error + mean * (1 / _PARTS_IN_A_BLOCK), squares + _power(mean)
    scatter = (squares / _PARTS_IN_A_BLOCK - _power(error)) / (_PARTS_IN_A_BLOCK - 1)
    if not np.isfinite(scatter):
        return
    tone.noise += (scatter - tone.noise) / 3
    noise = max(tone.noise, scatter, _ROUNDING * _power(tone.amplitude), 1e-100)
    if _power(error) > _JUMP * (tone.variance + noise):
        tone.variance += _power(error)
    spread = tone.variance + noise
    # Errors that resemble their forerunners show a filter that is too slow, and the reverse.
    innovation = error * spread**-0.5
    likeness = min(
        max((innovation * tone.innovation.conjugate()).real, -_MOST_LIKENESS), _MOST_LIKENESS
    )
    wander = tone.wander * np.exp(_ADAPTATION * likeness - _RELAXATION)
    tone.wander = min(max(wander, _LEAST_WANDER * noise), _power(tone.amplitude) + noise)
    tone.innovation = innovation
    gain, slope_gain = tone.variance / spread, tone.covariance / spread
    tone.amplitude += gain * error
    tone.slope += slope_gain * error
    tone.slope_variance -= slope_gain * tone.covariance
    tone.variance, tone.covariance = gain * noise, slope_gain * noise
    is_faint = _power(tone.amplitude) < _FAINT * tone.variance
    tone.faint_blocks = tone.faint_blocks + 1 if is_faint else 0
    # So that a tone close by does not answer the same error.
    step = np.complex64(gain * error)
    for index in range(len(residual)):
        residual[index] -= step * turns[index]


@called
def _advance(tone: Any, length: int) -> None:
    """To the middle of the next block. The part of the slope that turns becomes frequency."""
    strength = _power(tone.amplitude) + _FAINT * tone.variance + 1e-100
    radians = (tone.slope * tone.amplitude.conjugate()).imag / strength
    tone.slope -= 1j * radians * tone.amplitude
    tone.frequency += radians / (2 * np.pi * length)
    tone.phase = (tone.phase + tone.frequency * length) % 1
    tone.amplitude += tone.slope
    tone.variance += 2 * tone.covariance + tone.slope_variance + tone.wander
    tone.covariance += tone.slope_variance
    # About as much as keeps the loop critically damped.
    tone.slope_variance += tone.wander**2 / (tone.wander + tone.noise + 1e-100) / 8


@inlined
def _power(value: Any) -> Any:
    return value.real * value.real + value.imag * value.imag
