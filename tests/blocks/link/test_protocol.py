"""The two sides of the protocol, on a clock and an air of the test's own."""

import itertools
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from plain_air import RATE, Air, receiver, sender, station, transfer

from loopwave.blocks.link import windows
from loopwave.blocks.link.fields import Reader, Writer
from loopwave.blocks.link.rounds.bursts import SPAN
from loopwave.blocks.ofdm.grid import capacity
from loopwave.blocks.ofdm.receiver import Burst
from loopwave.blocks.station.packets import PacketExchange
from loopwave.blocks.station.pattern import PatternSending


def arrived(a, b):
    return (a.failure, b.failure, b.application.is_finished()) == ("", "", True)


@settings(max_examples=15)
@given(
    st.sampled_from(["auto", "harq", "chance_love"]),
    st.booleans(),
    st.integers(0, 99),
    *[st.floats(0, 0.25)] * 3,
)
def test_lost_late_and_repeated_bursts_never_change_the_file(code, half, seed, loss, late, twice):
    a, b = sender(20_000 if code == "auto" else 200, code, batch=3, half=half), receiver()
    transfer(a, b, 200, seed=seed, loss=loss, late=late, twice=twice)
    assert arrived(a, b)


def test_each_mishap_is_counted_and_a_clean_air_has_none():
    for faults in (0, 0.1):
        a, b = sender(2000, "harq", batch=3), receiver()
        transfer(a, b, loss=faults, late=faults, twice=faults)
        counts = [b.tally.bursts[name] for name in ("lost", "repeated", "late")]
        assert all(counts) if faults else not any(counts)


@pytest.mark.parametrize(
    ("snr_db", "modulation"), [(-5, "qam4"), (8, "qam16"), (14, "qam64"), (21, "qam256")]
)
def test_the_modulation_and_the_rate_follow_the_forward_path(snr_db, modulation):
    a, b = sender(round(20_000 * capacity(snr_db))), receiver()
    transfer(a, b, snr_db=lambda origin, _: snr_db if origin is a else 0)
    bits_a_cell = 16 * a.application.carried / a.tally.power.samples
    assert arrived(a, b) and a.tally.sent.modulation == modulation
    assert 0.72 < bits_a_cell / capacity(snr_db) < 1


def test_what_came_in_a_fade_counts_towards_its_frame():
    a, b = sender(60_000), receiver()
    transfer(a, b, snr_db=lambda _, seconds: 12 if seconds % 0.2 < 0.1 else 7)
    assert arrived(a, b)
    assert 16 * a.application.carried / a.tally.power.samples > 2.25


def test_a_long_delay_is_filled():
    quick, slow = (transfer(sender(400_000), receiver(), delay=each) for each in (0, 0.3))
    assert slow.seconds < quick.seconds + 4.5 * 0.6


def test_in_half_duplex_the_two_never_send_at_once_and_leave_time_to_turn():
    a, b = sender(100_000), receiver(half=True)
    aired = sorted(transfer(a, b, loss=0.1, seed=3).aired, key=lambda each: each[1])
    gaps = [new[1] - old[2] for old, new in itertools.pairwise(aired) if old[0] is not new[0]]
    assert arrived(a, b) and len(gaps) > 6 and min(gaps) >= 2000


def test_no_frame_is_sent_beyond_the_window():
    a, b = sender(30_000, "harq"), receiver()
    air = Air(a, b, delay=1.0).run(lambda: a.connection)
    air.wait(1.9)
    assert a.tally.sent.frames == 0
    outbox = a.connection._outbox
    assert len(outbox.open) == windows.WINDOW
    air.run(lambda: a.ended)
    assert arrived(a, b)


def test_no_batch_is_begun_beyond_the_span():
    a, b = sender(6 * 3 * SPAN, "chance_love", batch=1), receiver()
    air = Air(a, b, delay=0.5).run(lambda: a.connection).wait(0.9)
    assert len(a.connection._sender._batches) == SPAN
    air.run(lambda: a.ended)
    assert arrived(a, b)


def test_a_round_that_met_a_fade_is_combined_with_a_copy():
    a, b = sender(1200, "chance_love", batch=10), receiver()

    def fading(origin, seconds):
        return 25 if origin is b else -4 if int(40 * seconds) % 5 == 4 else 6

    transfer(a, b, snr_db=fading)
    assert arrived(a, b) and a.tally.sent.resends > 5 and a.tally.sent.frame_errors < 3


def test_a_return_path_that_cannot_carry_a_feedback_code_is_named_early():
    a, b = sender(10**6, "chance_love", frame_bits=1536), receiver()
    air = transfer(a, b, snr_db=lambda origin, _: 2 if origin is a else 0).wait(0.1)
    assert "the return path, at 0 dB, cannot carry chance_love" in a.failure
    assert b.failure == f"the sender says: {a.failure}" and air.seconds < 3


def test_the_pattern_is_counted_where_a_file_would_be_refused():
    a, b = station(PatternSending(), 1, "chance_love", frame_bits=1536), receiver()
    Air(a, b, snr_db=lambda origin, _: 2 if origin is a else 0).run(
        lambda: a.tally.sent.frame_errors > 40
    )
    counted = b.application.report()
    assert not a.ended and counted["frame_errors"] >= 40 and 0.002 < counted["ber"] < 0.1


@pytest.mark.parametrize("stopped", [0, 1])
def test_the_pattern_ends_well_when_either_station_is_stopped(stopped):
    links = [station(PatternSending(), 1), receiver()]
    air = Air(*links).run(lambda: links[0].tally.sent.frames)
    links[stopped].end()
    air.run(lambda: links[1 - stopped].ended, limit=0.5)
    assert links[1 - stopped].failure == "" and links[1].application.report()["ber"] == 0


def test_two_pairs_share_the_air():
    links = [sender(9000, "chance_love"), receiver(code="chance_love")]
    air = Air(*links).run(lambda: links[0].tally.sent.frames)
    air.links += [sender(500, "harq", seed=3), receiver(code="harq", seed=4)]
    air.run(lambda: all(each.ended for each in air.links))
    assert arrived(*air.links[:2]) and arrived(*air.links[2:])
    assert all(each.tally.bursts["foreign"] for each in air.links)


@pytest.mark.parametrize(
    ("stays", "words"), [(0, "receiver has vanished"), (1, "sender has vanished")]
)
def test_a_station_that_does_not_come_back_gives_a_clear_end(stays, words):
    links = [sender(10**6, timeout=3), receiver(timeout=3)]
    air = Air(*links).run(lambda: links[0].tally.sent.frames)
    air.links = [links[stays]]
    assert 3 < air.run(lambda: links[stays].ended).seconds < 3.5
    assert words in links[stays].failure


@pytest.mark.parametrize(
    ("theirs", "ours"), [("harq", "compact"), ("os:system", None), ("a.safetensors", None)]
)
def test_a_code_from_the_air_is_never_loaded_unless_it_ships(theirs, ours):
    a, b = sender(code=theirs), receiver(code=ours)
    transfer(a, b)
    assert f'the sender has the code "{theirs}"' in a.failure and not b.ended


def test_stations_of_different_kinds_say_so():
    a, b = sender(), station(PacketExchange(bool, 0.1), 2)
    transfer(a, b)
    assert "a packet station cannot work with a sender" in a.failure


@settings(max_examples=40)
@given(st.sampled_from(["harq", "chance_love"]), st.data())
def test_no_message_upsets_a_station_or_passes_for_the_file(code, data):
    a, b = sender(600, code, batch=3), receiver()
    air = Air(a, b).run(lambda: b.connection)
    for link in (a, b) * 3:
        writer = Writer()
        writer.put(data.draw(st.sampled_from([0, 0, 0, 1, 2, 3])), 2)
        writer.put(link._peer_tag, 16)
        writer.put(link.connection._heard + 1, 12)
        writer.put(int.from_bytes(rest := data.draw(st.binary(max_size=40))), 8 * len(rest))
        count = data.draw(st.sampled_from([0, 92, 920]))
        cells, snrs = np.ones(count, np.complex64), np.ones(count, np.float32)
        link.hear(Burst(writer.to_bytes(), cells, snrs, 5.0, 5.0, air.now - 900, air.now), air.now)
        assert all(each.samples < RATE for each in link.transmit(air.now))
    assert b.application.carried == 0


@given(st.lists(st.tuples(st.integers(0, 2**40), st.integers(0, 40)), max_size=20))
def test_fields_come_back_as_they_were_written(fields):
    writer = Writer()
    for value, bits in fields:
        writer.put(value, bits)
    reader = Reader(writer.to_bytes())
    assert [reader.get(bits) for _, bits in fields] == [value % 2**bits for value, bits in fields]
    assert len(writer.to_bytes()) == math.ceil(sum(bits for _, bits in fields) / 8)
