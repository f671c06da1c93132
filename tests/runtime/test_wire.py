from contextlib import suppress

import msgpack
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

from loopwave.runtime import REAL, Port, RunError
from loopwave.runtime.planning.budget import Budget
from loopwave.runtime.planning.wiring import Connection
from loopwave.runtime.streaming import wire
from loopwave.runtime.streaming.edges import RemoteEdge
from loopwave.runtime.streaming.latency import Latency
from loopwave.runtime.streaming.transport import Peer

ARRAYS = arrays.arrays(
    st.sampled_from([np.uint8, np.float32, np.complex64]),
    arrays.array_shapes(min_dims=2, max_dims=2),
)
SCALARS = st.none() | st.integers(-(2**63), 2**63) | st.floats(allow_nan=False) | st.text()
COUNTS = st.integers(0, 2**62)
MESSAGE = (7, 2, 0.5, {"noise_var": 0.25}, np.arange(6, dtype=np.float32).reshape(2, 3))


@given(COUNTS, COUNTS, st.dictionaries(st.text(), SCALARS), ARRAYS, st.booleans())
def test_a_message_survives_the_wire(sequence, number, tags, array, inline):
    first = wire.pack_data(3, sequence, (number, 1, 2.5, tags, array), inline)
    kind, edge, count, (*header, received) = wire.unpack(first, lambda: bytearray(array.tobytes()))
    assert (kind, edge, count, header) == (wire.DATA, 3, sequence, [number, 1, 2.5, tags])
    assert (received.dtype, received.shape) == (array.dtype, array.shape)
    assert received.tobytes() == array.tobytes()
    assert not received.flags.writeable


@given(st.integers(0, 70), st.binary(max_size=3), st.integers(0, 3))
def test_damaged_bytes_are_read_or_refused(position, inserted, removed):
    good = wire.pack_data(0, 0, MESSAGE, True)
    with suppress(RunError):
        *_, message = wire.unpack(good[:position] + inserted + good[position + removed :], bytes)
        assert message is None or message[-1].ndim == 2


@pytest.mark.parametrize(
    ("dtype", "shape", "payload"),
    [
        ("O", [1, 1], bytes(8)),
        ("f", [1, 2], bytes(4)),
        ("f", [1, 1], bytes(8)),
        ("f", [1], bytes(4)),
    ],
)
def test_a_payload_must_be_what_its_header_says(dtype, shape, payload):
    packet = msgpack.packb([1, wire.DATA, 0, 0, [0, 0, 0.0, {}, dtype, shape, payload]])
    with pytest.raises(RunError, match="malformed"):
        wire.unpack(packet, bytes)


def test_another_version_is_refused():
    with pytest.raises(RunError, match="wire version 2"):
        wire.unpack(msgpack.packb([2, wire.END, 0, 0, None]), bytes)


@pytest.mark.parametrize(("kind", "message"), [(wire.DATA, MESSAGE), (wire.END, None)])
def test_a_gap_in_the_sequence_is_an_error(kind, message):
    connection = Connection("a", Port("out", REAL), "b", Port("in", REAL), False, "")
    edge = RemoteEdge(connection, 1, Budget(1.0), 0, Peer(None), None, False)
    edge.accept(wire.DATA, 0, MESSAGE)
    with pytest.raises(RunError, match=r"a\.out -> b\.in: message 2 arrived when 1 was due"):
        edge.accept(kind, 2, message)


@given(st.permutations(range(6)))
def test_packets_that_overtake_by_the_short_cut_are_put_back_in_order(order):
    connection, peer = (
        Connection("a", Port("out", REAL), "b", Port("in", REAL), False, ""),
        Peer(None),
    )
    peer.short_cut = "a socket"
    edge = RemoteEdge(connection, 1, Budget(1.0), 0, peer, None, False)
    for count in order:
        assert not edge.ended
        edge.accept(wire.DATA if count < 5 else wire.END, count, (count,) if count < 5 else None)
    assert edge.ended and list(edge.queue) == [(count,) for count in range(5)]
    with pytest.raises(RunError, match="data was lost"):
        edge.accept(wire.DATA, 100, MESSAGE)


def test_latency_percentiles_are_within_one_percent():
    latency = Latency()
    for microseconds in range(1, 1001):
        latency.record(microseconds * 1e-6)
    assert latency.percentiles_us() == pytest.approx({"p50": 500, "p99": 990}, rel=0.01)
