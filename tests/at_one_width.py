"""Prints a digest of what each family of kernels gives, at the width in the environment."""

import hashlib
import json
from pathlib import Path

import numpy as np

from loopwave.blocks import codes
from loopwave.blocks.kernels import processor, random

WIMAX = Path(__file__).parents[1] / "tools/bench/wimax_576_288.qc"


def digests():
    decoders = {
        "5g": codes.LdpcDecoder(codes.NrLdpcCode(300, 700)),
        "wimax": codes.LdpcDecoder(codes.LdpcCode.from_file(WIMAX), scale=0.75, early_stop=False),
        "flooding": codes.LdpcDecoder(codes.NrLdpcCode(20, 50), schedule="flooding"),
        "bcjr": codes.ConvolutionalDecoder(codes.ConvolutionalCode(20, "7,5"), algorithm="bcjr"),
        "viterbi": codes.ConvolutionalDecoder(codes.ConvolutionalCode(70)),
        "polar": codes.PolarDecoder(codes.PolarCode(40, 100), algorithm="sc"),
        "turbo": codes.TurboDecoder(codes.TurboCode(104)),
    }
    found = {}
    for name, decoder in decoders.items():
        # Whole vectors of frames, and one more.
        bits = random.bits((129, decoder.code.k), 1)
        sigma = 0.85 if name == "wimax" else 1.05
        llr = random.add_gaussian(1 - 2 * decoder.code.encode(bits).astype(np.float32), sigma, 2)[0]
        decoded = decoder.decode(2 * llr)
        digest = hashlib.sha256(llr.tobytes() + decoded.tobytes()).hexdigest()
        found[name] = [int((decoded != bits).any(axis=1).sum()), digest]
    return found


if __name__ == "__main__":
    print(json.dumps([processor.WIDTH, digests()]))
