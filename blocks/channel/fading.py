"""Flat fading, independent from symbol to symbol or from block to block."""

import math

import numpy as np
from scipy.special import i0e, i1e

from ...runtime import COMPLEX, REAL, Batch, Port, Signal, parameter
from ...runtime.ports import Array
from ..kernels.random import gaussian
from .noise import Awgn

_SECOND_STREAM = 1 << 62


def rician_gains(shape: tuple[int, ...], k_factor: float, key: int) -> Array:
    """Magnitudes of unit mean square, with `k_factor` times more direct power than scattered."""
    in_phase, quadrature = gaussian((2, *shape), key) * math.sqrt(0.5 / (k_factor + 1))
    in_phase += math.sqrt(k_factor / (k_factor + 1))
    gains: Array = np.sqrt(in_phase * in_phase + quadrature * quadrature)
    return gains


def mean_rician_gain(k_factor: float) -> float:
    bessel_terms = (1 + k_factor) * i0e(k_factor / 2) + k_factor * i1e(k_factor / 2)
    return float(math.sqrt(math.pi / 4 / (k_factor + 1)) * bessel_terms)


class Rayleigh(Awgn, type_name="rayleigh"):
    """Fades each symbol, then adds noise: y = g x + z, with g Rayleigh and E[g^2] = 1.

    The phase is taken as tracked, so g is real. The `gain` output is what the receiver knows:
    g with side information, and its mean without.

    Usage: ebn0_db = 8.0
    """

    side_information: bool = parameter("Whether the receiver knows each gain.", default=True)
    equalise: bool = parameter(
        "Divide by the known gain, for a receiver with no gain input.", default=False
    )

    coherence: int = parameter(
        "Symbols of a frame, or of one round of it, that share a gain.", default=1, ge=1
    )

    outputs = (Port("out", REAL, COMPLEX), Port("gain", REAL, optional=True))

    def configure(self, signal: Signal) -> tuple[Signal, Signal]:
        faded = super().configure(signal).but(facts={"faded": not self.equalise})
        return faded, signal.but(kind=REAL)

    def work(self, batch: Batch, samples: Array) -> tuple[Array, Array]:
        self._measure_samples(batch, samples, samples.size)
        frames, length = samples.shape
        held = min(self.coherence, length)
        shape = frames, -(-length // held)
        gains = rician_gains(shape, self._k_factor(), batch.key ^ _SECOND_STREAM)
        if held > 1:
            gains = np.ascontiguousarray(gains.repeat(held, axis=1)[:, :length])
        noisy = self._add_noise(batch, samples * gains)[0]
        if not self.side_information:
            gains.fill(mean_rician_gain(self._k_factor()))
        if self.equalise:
            noisy /= np.maximum(gains, np.float32(1e-6))
        return noisy, gains

    def _k_factor(self) -> float:
        return 0.0


class Rician(Rayleigh, type_name="rician"):
    """Fades like `rayleigh`, with a direct path beside the scattered ones.

    Usage: snr_db = 1.0, k_factor = 10.0
    """

    k_factor: float = parameter(
        "Direct power over scattered power; not in dB.", ge=0, le=1e9, live=True
    )

    def _k_factor(self) -> float:
        return self.k_factor
