"""Catalogue CRCs, LTE's rate matching and DVB-S2's constellations."""

import json
import subprocess

import numpy as np
import pytest
from jig import ROOT, frame_errors, need, noisy_llr
from scipy.special import logsumexp

from loopwave.blocks.codes import CrcCode, TurboCode, TurboDecoder
from loopwave.blocks.modem import Modem
from loopwave.runtime import Flowgraph
from loopwave.tools.bench.gnuradio import interpreter


# The check values of Greg Cook's catalogue, for the text "123456789".
@pytest.mark.parametrize(
    ("width", "polynomial", "initial", "reflected", "final_xor", "check"),
    [
        (16, 0x1021, 0xFFFF, False, 0, 0x29B1),
        (16, 0x1021, 0xFFFF, True, 0xFFFF, 0x906E),
        (16, 0x1021, 0xB2AA, True, 0, 0x63D0),
        (16, 0x0589, 0, False, 1, 0x007E),
        (16, 0x8005, 0xFFFF, True, 0, 0x4B37),
        (32, 0x1EDC6F41, 2**32 - 1, True, 2**32 - 1, 0xE3069283),
        (64, 0x42F0E1EBA9EA3693, 2**64 - 1, True, 2**64 - 1, 0x995DC9BBDF1939FA),
    ],
)
def test_catalogue_crcs(width, polynomial, initial, reflected, final_xor, check):
    options = {"initial": initial, "reflected": reflected, "final_xor": final_xor}
    code = CrcCode(72, polynomial, width=width, **options)
    word = code.encode([np.unpackbits(np.frombuffer(b"123456789", np.uint8))])
    assert np.packbits(word)[9:].tobytes() == check.to_bytes(
        width // 8, "little" if reflected else "big"
    )


def test_frames_that_fail_a_crc_can_be_dropped():
    graph = Flowgraph()
    graph.share("crc", "crc", crc="0x1021", width=16, initial="0xFFFF", k=80)
    graph.add("source", "random_bits", length=80)
    graph.add("encoder", "encoder", code="@crc")
    graph.add("channel", "binary_symmetric", crossover=0.01)
    graph.add("check", "crc_check", code="@crc", drop=True)
    graph.add("sink", "frame_sink")
    graph.connect("source -> encoder -> channel -> check -> sink")
    summary = graph.run(frames=1000, fused=True)
    assert 300 < summary["frames"] == 1000 - summary["crc_failures"] < 460


def plain_rate_matching(mother, n, version):
    """TS 36.212 section 5.1.4.1, step by step."""
    pattern = [0, 16, 8, 24, 4, 20, 12, 28, 2, 18, 10, 26, 6, 22, 14, 30]
    pattern += [each + 1 for each in pattern]
    rows = -(-len(mother) // 96)
    y = [[None] * (32 * rows - len(mother) // 3) + list(mother[s::3]) for s in range(3)]
    v = [[y[s][32 * row + column] for column in pattern for row in range(rows)] for s in (0, 1)]
    v.append(
        [y[2][(pattern[k // rows] + 32 * (k % rows) + 1) % (32 * rows)] for k in range(32 * rows)]
    )
    w = v[0] + [each for pair in zip(v[1], v[2], strict=True) for each in pair]
    start = rows * (2 * -(-len(w) // (8 * rows)) * version + 2)
    return [each for j in range(4 * n) if (each := w[(start + j) % len(w)]) is not None][:n]


@pytest.mark.parametrize(("k", "n", "version"), [(40, 60, 0), (1024, 2000, 2), (188, 900, 3)])
def test_ltes_rate_matching(k, n, version):
    bits = np.random.default_rng(k).integers(0, 2, (1, k))
    expected = plain_rate_matching(TurboCode(k).encode(bits)[0], n, version)
    assert TurboCode(k, n=n, redundancy_version=version).encode(bits)[0].tolist() == expected


@pytest.mark.parametrize(("n", "ebn0_db"), [(2048, 2.1), (1365, 3.6), (6000, 1.5)])
def test_a_rate_matched_turbo_code_decodes_where_it_should(n, ebn0_db):
    code = TurboCode(1024, n=n)
    bits, llr = noisy_llr(code, 200, ebn0_db, seed=1)
    assert frame_errors(TurboDecoder(code).decode(llr), bits) <= 3


def test_the_rings_are_gnu_radios():
    command = [need(interpreter(), "GNU Radio"), ROOT / "tests/dvbs2_peer.py"]
    for name, points in json.loads(subprocess.check_output(command)).items():
        np.testing.assert_allclose(Modem(name).points.view("f4").reshape(-1, 2), points, atol=1e-6)


@pytest.mark.parametrize("name", ["8PSK", "16-APSK", "apsk32"])
def test_llrs_on_rings_are_exact(name):
    modem, rng = Modem(name), np.random.default_rng(0)
    samples, gains = rng.normal(size=(3, 40)).view(complex), rng.random((3, 20))
    fits = -(np.abs(samples[..., None] - gains[..., None] * modem.points) ** 2) / 0.1
    ones = [np.arange(len(modem.points)) >> bit & 1 == 1 for bit in range(modem.bits_per_symbol)]
    exact = [
        logsumexp(fits[..., ~each], -1) - logsumexp(fits[..., each], -1) for each in ones[::-1]
    ]
    found = modem.demodulate(samples, 0.1, gains)
    np.testing.assert_allclose(found, np.stack(exact, -1).reshape(3, -1), rtol=1e-3, atol=1e-3)
