import pytest
from jig import loopwave, loopwave_json

from loopwave.tools.bench import aff3ct
from loopwave.tools.bench.figure import Figure, PeerError

STATISTICS = """
#   Es/N0 | Eb/N0 ||   FRA |  BE |  FE |      BER |      FER || SIM_THR |    ET/RT
    -1.01 |  2.00 || 46320 | 383 | 279 | 2.88e-03 | 6.03e-02 ||   6.667 | 00h00'02
#  Encoder |      encode | * || 2895 | 1.04 | 51.85 || 25.75 | 18.41 | 27.18 || 357 | 339 | 500
#  Decoder | decode_siho | * || 2895 | 0.83 | 41.72 || 16.00 | 13.34 | 16.35 || 287 | 281 | 345
"""


def test_aff3cts_statistics_are_read():
    assert aff3ct.parse(STATISTICS) == (Figure(16.0, 0.0603), Figure(6.667, 0.0603))
    with pytest.raises(PeerError):
        aff3ct.parse("usage: aff3ct")
    with pytest.raises(PeerError, match="--typo"):
        aff3ct.parse('(WW) Unknown argument "--typo" at the position 7.' + STATISTICS)


def test_rows_are_measured_and_a_broken_peer_is_only_a_notice():
    names = ["hop", "round_trip", "link_fused", "ldpc_min_sum"]
    result = loopwave_json("bench", *names, "--seconds", "0.2", "--aff3ct", "/bin/false")
    rows = {row["name"]: row for row in result["rows"]}
    assert list(rows) == names
    assert all(row["value"] > 0 for row in rows.values())
    assert 0.03 < rows["ldpc_min_sum"]["bler"] < 0.09
    assert "AFF3CT" not in rows["ldpc_min_sum"]["peers"]
    ring = rows["round_trip"]["peers"]["bare pyzmq ring"]
    assert ring["ratio"] == pytest.approx(rows["round_trip"]["value"] / ring["value"])


def test_an_unknown_row_is_refused():
    done = loopwave("bench", "rond_trip")
    assert (done.returncode, 'did you mean "round_trip"' in done.stderr) == (2, True)
