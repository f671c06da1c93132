import shutil
import subprocess

import numpy as np
import pytest
from jig import ROOT, free_port, need

DATA = np.random.default_rng(0).bytes(10_000)
ENDS = ("sender_tx", "sender_rx", "receiver_tx", "receiver_rx")


@pytest.fixture
def addresses():
    first = free_port(run=4)
    return {name: f"tcp://127.0.0.1:{first + index}" for index, name in enumerate(ENDS)}


def on(addresses, side):
    return {
        "tx_address": addresses[f"{side}_tx"],
        "rx_address": addresses[f"{side}_rx"],
        "wait": 90,
    }


@pytest.mark.parametrize("code", ["compact", "modulo_sk", "harq"])
def test_a_file_crosses_gnu_radio_with_echoes_offsets_and_drift(launch, tmp_path, addresses, code):
    need(shutil.which("grcc"), "GNU Radio")
    subprocess.run(["grcc", ROOT / "flowgraphs/two_stations.grc", "-o", tmp_path], check=True)
    (tmp_path / "in").write_bytes(DATA)
    options = [f"--{name.replace('_', '-')}={value}" for name, value in addresses.items()]
    sender = launch("sender_station", input="in", code=code, **on(addresses, "sender"))
    receiver = launch("receiver_station", output="out", **on(addresses, "receiver"))
    launch("/usr/bin/python3", "two_stations.py", *options, "--snr-db=3")
    sent, received = sender.summary(), receiver.summary()
    assert (sent["status"], received["status"]) == ("done", "done")
    assert (tmp_path / "out").read_bytes() == DATA
    assert sent["frame_errors"] <= 2
    assert 1.2 < sent["told_snr_db"] == pytest.approx(received["measured_snr_db"], abs=0.2)


def test_the_pattern_gives_error_rates_and_the_power_settles(launch, addresses):
    launch("emulated_air", snr_db=0.75, paced="false", taps="1,0,0.3j", **addresses)
    receiver = launch("receiver_station", "--duration=60", **on(addresses, "receiver"))
    sender = launch("sender_station", "--duration=9", batch=16, **on(addresses, "sender"))
    sent, received = sender.summary(), receiver.summary()
    assert (sent["status"], received["status"]) == ("done", "done")
    assert 0 < sent["frame_errors"] <= received["frame_errors"] < received["bit_errors"]
    # The stations meet at no fixed sample, so the rate moves between 5e-4 and 8e-4.
    assert received["ber"] < 1.5e-3
    assert sent["mean_power"] == pytest.approx(1, abs=0.1)


def test_a_station_that_hears_nobody_says_why(launch, addresses):
    alone = launch("receiver_station", **on(addresses, "receiver") | {"wait": 0.3, "code": "harq"})
    assert "no sender answered in 0.3 s: no samples came" in alone.summary()["error"]
