"""The one judge of every claim. Detectors propose; only it accepts, and only it says "complete".

A claim passes if its checks hold on stretches of the capture that no detector fitted them to, and
fail only as noise would make them. It is complete if the decoded messages then have full rank and
show no further structure, within words or across them.
"""

import numpy as np

from ...framing.blocks import word_bits
from ..layers import line_codes, markers, scramblers
from ..recognisers.convolutional import ConvolutionalClaim
from ..stream import BlockClaim, Stream
from . import block_codes, convolutional_codes
from .verdict import Verdict

Claim = BlockClaim | ConvolutionalClaim


def judge(claim: Claim) -> Verdict:
    """Raises `Refused` unless some of the claim holds."""
    if isinstance(claim, BlockClaim):
        return block_codes.judged(claim)
    return convolutional_codes.judged(claim)


def bears_out(outer: Stream, inner: Stream) -> bool:
    """Whether the unseen part of `outer` shows the layer that was taken off it to leave `inner`."""
    if inner.cut.n or inner.length or outer.framing:
        return False
    bits, unseen = outer.sample
    if framing := inner.framing:
        marker = word_bits(framing.marker)
        again = np.sum(unseen[markers.matches(bits, marker, len(marker) // 16)[0]]) > 1
        # A marker with a name was not fitted to the capture.
        return bool(framing.name or (again and markers.is_regular(framing, outer)))
    if inner.scrambler:
        return scramblers.shows(inner.sample[0][unseen], bits[unseen])
    return bool(inner.line_code and line_codes.holds(bits, unseen, inner.line_code))
