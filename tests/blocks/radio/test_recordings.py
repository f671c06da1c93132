import json
import socket
import struct
import tarfile
import threading

import numpy as np
import pytest
import sigmf
from hypothesis import given
from hypothesis import strategies as st
from jig import sample

from loopwave.blocks.radio.recordings import Recording
from loopwave.runtime import Flowgraph, InputError, RunError


def read(path, **options):
    return np.concatenate(list(Recording(path, **options).pieces(1000)))


def write(folder, data, captures=(), **about):
    meta = {
        "global": {f"core:{key}": value for key, value in about.items()},
        "captures": list(captures),
    }
    (folder / "r.sigmf-data").write_bytes(data)
    (folder / "r.sigmf-meta").write_text(json.dumps(meta))
    return folder / "r.sigmf-meta"


@pytest.mark.parametrize("name", ["heard.sigmf-meta", "heard.cf32"])
def test_a_recording_replays_to_the_same_bits_errors_included(tmp_path, name):
    graph = Flowgraph.load("radio_link", ebn0_db=2.2, paced=False, recording=tmp_path / name)
    graph.add("bits", "capture_sink", path=tmp_path / "live.bin")
    graph.connect("decoder -> bits")
    assert graph.run(frames=300)["bit_errors"] > 0
    replay = Flowgraph.load("replay_link", recording=tmp_path / name, output=tmp_path / "again.bin")
    assert replay.run()["frames"] == 300
    assert (tmp_path / "again.bin").read_bytes() == (tmp_path / "live.bin").read_bytes()
    if "sigmf" in name:
        theirs = sigmf.fromfile(str(tmp_path / name))
        theirs.validate()
        assert theirs.get_global_field("core:sample_rate") == 2e6
        np.testing.assert_array_equal(theirs.read_samples(), read(tmp_path / name))


def test_the_shipped_recording_has_its_four_frames():
    summary = Flowgraph.load("replay_link").run(fused=True)
    assert (summary["frames"], summary["missed_bursts"]) == (4, 0)


def test_the_public_sample_reads_as_the_sigmf_package_reads_it(tmp_path):
    path = sample("sigmf_logo.sigmf-meta")
    theirs = sigmf.fromfile(str(path)).read_samples()
    with tarfile.open(tmp_path / "logo.sigmf", "w") as archive:
        for each in (path, path.with_suffix(".sigmf-data")):
            archive.add(each, f"logo/{each.name}")
    assert theirs.shape == (288_000, 2)
    np.testing.assert_array_equal(read(path), theirs[:, 0])
    np.testing.assert_array_equal(read(tmp_path / "logo.sigmf", channel=1), theirs[:, 1])


@pytest.mark.parametrize(
    "datatype", ["cf64_be", "rf32_le", "ci32_le", "ri16_be", "cu16_le", "ru32_be", "ci8", "cu8"]
)
def test_each_type_is_scaled_as_the_sigmf_package_scales_it(tmp_path, datatype):
    order, number = ">" if "_be" in datatype else "<", datatype[1:].partition("_")[0]
    data = np.arange(120, dtype=f"{order}{number[0]}{int(number[1:]) // 8}").tobytes()
    path = write(tmp_path, data, [{"core:sample_start": 0}], datatype=datatype, version="1.2.0")
    np.testing.assert_allclose(read(path), sigmf.fromfile(str(path)).read_samples(), atol=1e-7)


def test_headers_add_up_and_sloppy_metadata_is_taken(tmp_path):
    captures = [{"core:header_bytes": 3}, {"core:sample_start": 2, "core:header_bytes": 1}]
    path = write(
        tmp_path, b"HHH\1\2H\3\4\5TT", captures, datatype="ri8", version="0.0.1", trailing_bytes=2
    )
    path.write_text(path.read_text(), "utf-16")
    assert (128 * read(path)).tolist() == [1, 2, 3, 4, 5]


@pytest.mark.parametrize(
    ("name", "data", "options", "message"),
    [
        ("r.cf32", bytes(12), {}, "partial sample: 4 of 8 bytes"),
        ("r.cf32", b"\xff\x7f" * 8, {}, "wrong type"),
        ("r.iq", bytes(8), {}, "does not tell its type"),
        ("r.iq", bytes(8), {"datatype": "complex64"}, "wrong type"),
        ("r.cu8", bytes(8), {"channel": 1}, "1 channel"),
        ("r.sigmf", bytes(8), {}, "not a whole SigMF archive"),
        ("r.sigmf-data", bytes(8), {}, "sigmf-meta: cannot read it"),
    ],
)
def test_a_file_that_does_not_fit_is_named(tmp_path, name, data, options, message):
    (tmp_path / name).write_bytes(data)
    with pytest.raises(InputError, match=message):
        read(tmp_path / name, **options)


ODD = (
    st.none()
    | st.integers(-2, 40)
    | st.floats()
    | st.text(max_size=2)
    | st.just([])
    | st.just("ci8")
)
KEYS = st.sampled_from(["datatype", "num_channels", "trailing_bytes", "sample_rate", "dataset"])
CAPTURES = st.dictionaries(st.sampled_from(["core:sample_start", "core:header_bytes"]), ODD) | ODD


@given(st.dictionaries(KEYS, ODD, max_size=2), st.lists(CAPTURES, max_size=3))
def test_any_metadata_reads_or_is_an_input_error(tmp_path_factory, about, captures):
    path = write(tmp_path_factory.getbasetemp(), bytes(24), captures, **{"datatype": "ci8"} | about)
    try:
        assert sum(map(len, Recording(path).pieces(5))) <= 12
    except InputError as error:
        assert str(path.parent) in str(error)


@pytest.mark.parametrize(
    ("greeting", "tail", "problem"),
    [(b"RTL0", b"", None), (b"RTL0", b"\0", "partial sample"), (b"HTTP", b"", "did not say RTL0")],
)
def test_rtl_tcp(tmp_path, greeting, tail, problem):
    server, commands = socket.create_server(("127.0.0.1", 0)), []

    def serve():
        with server, server.accept()[0] as client:
            client.sendall(greeting + struct.pack(">II", 5, 29))
            commands.extend(struct.iter_unpack(">BI", client.makefile("rb").read(20)))
            if commands:
                client.sendall(b"\xff\0" * 100_001 + tail)

    threading.Thread(target=serve, daemon=True).start()
    graph, address = Flowgraph(), f"127.0.0.1:{server.getsockname()[1]}"
    graph.add("radio", "rtl_tcp_source", address=address, frequency_hz=433.92e6, gain_db=20.7)
    graph.add("file", "iq_sink", path=tmp_path / "r.cf32")
    graph.connect("radio -> file")
    if problem:
        with pytest.raises(RunError, match=problem):
            graph.run()
    else:
        graph.run()
        assert commands == [(2, 2_048_000), (1, 433_920_000), (3, 1), (4, 207)]
        assert read(tmp_path / "r.cf32").tolist() == [127 / 128 - 1j] * 100_001


def test_a_recording_without_bursts_fails_and_spares_the_old_output(tmp_path):
    np.zeros(5000, np.complex64).tofile(tmp_path / "quiet.cf32")
    (output := tmp_path / "bits.bin").write_bytes(b"earlier")
    with pytest.raises(RunError, match="found no burst"):
        Flowgraph.load("replay_link", recording=tmp_path / "quiet.cf32", output=output).run()
    assert output.read_bytes() == b"earlier" and len(list(tmp_path.iterdir())) == 2
