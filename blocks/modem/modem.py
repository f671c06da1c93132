"""PAM, QAM and DVB-S2's constellations at unit mean power."""

import re
from collections.abc import Sequence
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from ...runtime.errors import unknown
from ...runtime.parameters import choices
from ...runtime.ports import Array, Llrs, Samples
from ...runtime.streaming.shared_arrays import output_array
from ..codes.code import without_torch
from ..codes.evidence import refuse_nan
from ..kernels.arrays import as_bits, as_frames, read_only
from .mapping import antipodal_llr, antipodal_symbols, pam_llr, table_symbols
from .own_points import unit_points
from .rings import RATIOS, ring_llr, ring_points

Modulation = Literal[
    "bpsk",
    "pam4",
    "pam8",
    "pam16",
    "qam4",
    "qam8",
    "qam16",
    "qam32",
    "qam64",
    "qam128",
    "qam256",
    "psk8",
    "apsk16",
    "apsk32",
]

# Stands in for zero noise, so that LLRs stay finite.
_MIN_NOISE_VAR = 1e-12
_UNIT_GAIN = np.float32(1)


def canonical(name: object) -> str:
    """Our spelling of a modulation.

    >>> canonical("16-QAM"), canonical("QPSK")
    ('qam16', 'qam4')
    """
    text = re.sub(r"^(\d+)(qam|pam|a?psk)$", r"\2\1", re.sub("[-_ ]", "", str(name).lower()))
    return {"qpsk": "qam4", "pam2": "bpsk"}.get(text, text)


def gray_levels(bits: int) -> Array:
    """The odd-integer amplitude of each label, most significant bit first, as in TS 38.211.

    >>> gray_levels(2)
    array([ 1,  3, -1, -3])
    """
    levels = np.zeros(1, np.int64)
    for depth in range(bits):
        magnitude = (1 << depth) - levels
        levels = np.concatenate([magnitude, -magnitude])
    return levels


class Modem:
    """Maps bits `[frames, n]` to symbols of unit mean power, and received symbols to LLRs.

    BPSK and PAM send float32; QAM sends complex64, its bits going to I and Q in turn.

    `points[label]` is the symbol for a label. QAM of 8, 32 and 128 points is rectangular. A frame
    that does not fill its last symbol is padded with zero bits. 8PSK and APSK are DVB-S2's, by
    default with the `ring_ratios` for a code of rate 3/4. `points` gives your own constellation.

    >>> modem = Modem("qam4")
    >>> modem.demodulate(modem.modulate([[0, 1, 1, 0]]), noise_var=0.5).round().tolist()
    [[4.0, -4.0, -4.0, 4.0]]
    """

    def __init__(
        self,
        modulation: str = "bpsk",
        *,
        ring_ratios: Sequence[float] | None = None,
        points: ArrayLike | None = None,
    ) -> None:
        modulation = canonical(modulation)
        if modulation not in choices(Modulation):
            raise ValueError(unknown("modulation", modulation, choices(Modulation)))
        if points is not None and (modulation != "bpsk" or ring_ratios):
            raise ValueError("points replace the modulation; leave it and ring_ratios unset")
        self._by_table, self._antipodal = points is not None or modulation in RATIOS, False
        if self._by_table:
            self.points: Array = read_only(
                ring_points(modulation, ring_ratios)
                if points is None
                else unit_points(without_torch(points))
            )
            self.bits_per_symbol = len(self.points).bit_length() - 1
            return
        if ring_ratios:
            raise ValueError(f"{modulation} has no rings; unset ring_ratios")
        size = 2 if modulation == "bpsk" else int(modulation[3:])
        self.bits_per_symbol = size.bit_length() - 1
        axes = 2 if modulation.startswith("qam") else 1
        self._positions = [range(axis, self.bits_per_symbol, axes) for axis in range(axes)]
        levels = [gray_levels(len(positions)) for positions in self._positions]
        rms = np.sqrt(sum(np.mean(axis**2) for axis in levels))
        self._levels = [(axis / rms).astype(np.float32) for axis in levels]
        label_bits = np.arange(size)[:, None] >> np.arange(self.bits_per_symbol)[::-1] & 1
        coordinates = [
            axis[label_bits[:, positions] @ (1 << np.arange(len(positions))[::-1])]
            for axis, positions in zip(self._levels, self._positions, strict=True)
        ]
        dtype = np.complex64 if axes == 2 else np.float32
        self.points = read_only(np.stack(coordinates, axis=1).view(dtype).ravel())
        self._antipodal = self.bits_per_symbol == axes

    def modulate(self, bits: ArrayLike) -> Samples:
        """Symbols `[frames, ceil(n / bits_per_symbol)]` for bits `[frames, n]`."""
        frames = as_bits(without_torch(bits), None)
        if padding := -frames.shape[1] % self.bits_per_symbol:
            frames = read_only(np.pad(frames, ((0, 0), (0, padding))))
        symbols = output_array(
            (len(frames), frames.shape[1] // self.bits_per_symbol), self.points.dtype
        )
        if self._antipodal:
            antipodal_symbols(frames.ravel(), self._levels[0][0], symbols.view(np.float32).ravel())
        else:
            table_symbols(frames.ravel(), self.bits_per_symbol, self.points, symbols.ravel())
        return symbols

    def demodulate(
        self, samples: ArrayLike, noise_var: float, gain: ArrayLike | None = None
    ) -> Llrs:
        """Exact LLRs `[frames, symbols * bits_per_symbol]` for `gain * symbol + noise`.

        `noise_var` is the mean of |noise|^2 in a sample, and `gain` is real. Beyond +-60 an LLR
        is the max-log one, and it is held to +-10,000, so it is finite at zero noise.
        """
        noise_var = without_torch(noise_var)
        if (type(noise_var) is not float and np.ndim(noise_var)) or not noise_var >= 0:
            raise ValueError(f"noise_var should be one number, 0 or more, not {noise_var}")
        received = as_frames(without_torch(samples), self.points.dtype, None, "samples")
        gain = without_torch(gain)
        axes = 2 if self.points.dtype.kind == "c" else 1
        precision = np.float32(axes / max(noise_var, _MIN_NOISE_VAR))
        if gain is not None and np.iscomplexobj(gain):
            raise ValueError(
                "gain should be real; turn the samples back by its phase, and give abs(gain)"
            )
        gains = _UNIT_GAIN if gain is None else np.asarray(gain, np.float32)
        if gains.ndim and np.broadcast_shapes(gains.shape, received.shape) != received.shape:
            raise ValueError(
                f"the gains are shaped {list(gains.shape)}, and the samples {list(received.shape)}"
            )
        if gain is not None and np.isnan(gains).any():
            raise ValueError("gain has NaN; give 0 where nothing was received")
        if not self._antipodal:
            refuse_nan(received, "samples")
        if self._by_table:
            each = np.broadcast_to(gains, received.shape).ravel().copy()
            found = ring_llr(received.ravel(), each, float(precision) / 2, self.points)
            return found.reshape(len(received), received.shape[1] * self.bits_per_symbol)
        matched = received if gain is None else read_only(received * gains)
        coordinates = matched.view(np.float32).ravel()
        llr = output_array((received.size, self.bits_per_symbol), np.float32)
        if self._antipodal:
            # This kernel looks for NaN as it goes, which spares the fastest links a pass.
            if antipodal_llr(coordinates, 2 * self._levels[0][0] * precision, llr.ravel()):
                refuse_nan(received, "samples")
        else:
            power = np.broadcast_to(gains * gains, received.shape).ravel()
            for axis, levels in enumerate(self._levels):
                planes = pam_llr(coordinates[axis::axes], power, precision, levels)
                for position, plane in zip(self._positions[axis], planes, strict=True):
                    llr[:, position] = plane
        return llr.reshape(len(received), received.shape[1] * self.bits_per_symbol)
