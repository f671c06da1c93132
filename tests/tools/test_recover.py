import signal
import subprocess

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from jig import COMMAND, loopwave, loopwave_json

from loopwave.blocks.codes import BchCode, LdpcCode
from loopwave.blocks.framing.scrambling import Recursion
from loopwave.blocks.io.captures import Capture
from loopwave.blocks.kernels import gf2
from loopwave.runtime import Flowgraph, InputError
from loopwave.tools.recover.command import Source
from loopwave.tools.reproduce.blind_recovery import capture
from loopwave.tools.reproduce.traffic import traffic

CODE, _, HEARD = capture("ldpc", 96, 0.01, 2000, seed=33)
BITS = HEARD.ravel()
TEXT = "\n".join(" ".join(map(str, word)) for word in HEARD)
WRITERS = {
    "c.bin": lambda path: np.packbits(BITS).tofile(path),
    "c.u8": BITS.tofile,
    "c.txt": lambda path: path.write_text(TEXT),
    "windows.TXT": lambda path: path.write_text(TEXT.replace(" ", "\t"), "utf-16", newline="\r\n"),
    "c.f32": (1 - 2 * BITS.astype("<f4")).tofile,
    "c.npy": lambda path: np.save(path, HEARD.astype(bool)),
    "soft.npy": lambda path: np.save(path, np.asfortranarray(3 - 6 * HEARD.astype(np.int8))),
}


def same_dual(path):
    found = LdpcCode.from_file(path).parity_check()
    return gf2.rank(found) == gf2.rank(np.vstack([found, CODE.parity_check()])) == CODE.n - CODE.k


@pytest.mark.parametrize("name", WRITERS)
def test_every_format_reads_as_the_same_bits(tmp_path, name):
    WRITERS[name](tmp_path / name)
    file = Capture(tmp_path / name)
    values = np.concatenate([file.read(0, 13), file.read(13, len(file))])
    np.testing.assert_array_equal(values < 0 if file.soft else values, BITS)


@pytest.mark.parametrize(
    ("written", "name", "message"),
    [
        ("c.u8", "x.bin", "says bin, but its content looks like u8"),
        ("c.txt", "x.bin", "looks like txt"),
        ("c.f32", "x.u8", "looks like f32"),
        ("c.npy", "x.f32", "looks like npy"),
        ("c.bin", "x.u8", "not a bit"),
        ("c.bin", "x.npy", "not a whole .npy"),
        ("c.bin", "x.dat", "does not tell its format"),
    ],
)
def test_a_guess_that_the_content_contradicts_is_an_error_and_a_flag_overrides(
    tmp_path, written, name, message
):
    WRITERS[written](tmp_path / written)
    (tmp_path / written).rename(tmp_path / name)
    with pytest.raises(InputError, match=message):
        Capture(tmp_path / name).read(0, 1000)
    assert len(Capture(tmp_path / name, written.partition(".")[2])) == len(BITS)


@given(st.sampled_from(["bin", "u8", "txt", "f32", "npy"]), st.booleans(), st.binary(max_size=200))
def test_any_bytes_are_a_capture_or_an_input_error(tmp_path_factory, suffix, like_npy, data):
    path = tmp_path_factory.getbasetemp() / f"any.{suffix}"
    path.write_bytes(b"\x93NUMPY\x01\x00\x10\x00" * like_npy + data)
    try:
        file = Capture(path)
        assert len(file.read(0, 10_000)) == len(file)
    except InputError as error:
        assert str(path) in str(error)


@pytest.mark.parametrize("suffix", ["bin", "u8", "txt"])
def test_a_capture_survives_a_flowgraph(tmp_path, suffix):
    BITS.tofile(tmp_path / "in.u8")
    graph = Flowgraph()
    graph.add("source", "capture_source", path=tmp_path / "in.u8")
    graph.add("sink", "capture_sink", path=tmp_path / f"out.{suffix}")
    graph.connect("source -> sink")
    graph.run(fused=True)
    np.testing.assert_array_equal(Capture(tmp_path / f"out.{suffix}").read(0, 10**6), BITS)


def test_the_alist_is_the_code_and_ldpc_link_takes_it(tmp_path):
    np.packbits(BITS[11:]).tofile(tmp_path / "c.bin")
    found = loopwave_json("recover", "c.bin", "--out=h.alist", cwd=tmp_path)
    assert [found[key] for key in ("n", "k", "offset", "complete")] == [96, CODE.k, 85, True]
    assert same_dual(tmp_path / "h.alist")
    assert (
        Flowgraph.load("ldpc_link", matrix=tmp_path / "h.alist", ebn0_db=6).run(frames=500)["bler"]
        < 0.01
    )


def test_the_papers_method_recovers_it_too(tmp_path):
    BITS.tofile(tmp_path / "c.u8")
    options = ["--paper=ldpc", "--length=96", "--crossover=0.01", "--out=h.alist"]
    assert "complete" in loopwave("recover", "c.u8", *options, cwd=tmp_path).stdout
    assert same_dual(tmp_path / "h.alist")


def test_a_cluster_does_the_searching(tmp_path):
    distributed = pytest.importorskip("distributed")
    # So noisy that only the search finds the code.
    (BITS ^ (np.random.default_rng(0).random(len(BITS)) < 0.05)).tofile(tmp_path / "c.u8")
    options = {"n_workers": 1, "host": "127.0.0.1", "protocol": "tcp", "dashboard_address": None}
    with distributed.LocalCluster(processes=False, **options) as cluster:
        address = f"--scheduler={cluster.scheduler_address}"
        loopwave_json("recover", "c.u8", "--length=96", address, "--out=h.alist", cwd=tmp_path)
        assert cluster.scheduler.n_tasks > 0
    assert same_dual(tmp_path / "h.alist")


def test_no_code_leaves_an_old_output_alone(tmp_path):
    (tmp_path / "c.bin").write_bytes(bytes(5000))
    (tmp_path / "h.alist").write_text("mine")
    done = loopwave("recover", "c.bin", "--out=h.alist", cwd=tmp_path)
    assert (done.returncode, (tmp_path / "h.alist").read_text()) == (1, "mine")
    assert done.stdout.startswith("no code found: the capture is constant")


def test_ctrl_c_keeps_the_checks_so_far(tmp_path):
    code, _, heard = capture("ldpc", 1000, 0.008, 2048, seed=34)
    heard.tofile(tmp_path / "c.u8")
    command = [*COMMAND, "recover", "c.u8", "--length=1000", "--offset=0", "--out=h.alist"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, cwd=tmp_path, **pipes) as process:
        next(line for line in process.stderr if "checks so far" in line and ": 0 " not in line)
        process.send_signal(signal.SIGINT)
        assert "partial: it was interrupted" in process.communicate()[0]
    found = np.vstack(
        [LdpcCode.from_file(tmp_path / "h.alist").parity_check(), code.parity_check()]
    )
    assert (process.returncode, gf2.rank(found)) == (130, code.n - code.k)


@pytest.mark.parametrize("seed", [46, 53])
def test_the_written_flowgraph_and_the_live_receiver_decode_alike(tmp_path, seed):
    sent = traffic(seed)
    sent.bits.tofile(tmp_path / "c.u8")
    (tmp_path / "h.toml").write_text("mine")
    found = loopwave_json("recover", "c.u8", "--out=h.alist", cwd=tmp_path)
    assert (found["flowgraph"], (tmp_path / "h.toml").read_text()) == ("h-2.toml", "mine")
    Flowgraph.load(tmp_path / "h-2.toml").run(fused=True)
    decoded = Capture(tmp_path / "h-2-decoded.txt").read(0, 10**6)
    files = {"capture": tmp_path / "c.u8", "decoded": tmp_path / "live.u8"}
    Flowgraph.load("blind_receiver", **files).run(fused=True)
    np.testing.assert_array_equal(np.fromfile(tmp_path / "live.u8", np.uint8), decoded)
    if found["generators"]:
        again = sent.code.encode(np.resize(decoded, (1, sent.code.k)))[0, 100:70_000]
        heard = sent.bits[found["offset"] :][100:70_000]
        assert found["out"] is None and (again != heard).mean() < 0.007
    else:
        words = decoded.reshape(-1, sent.code.n)
        checks = gf2.null_space(sent.code.encode(np.eye(sent.code.k, dtype=np.uint8)))
        assert words.size > 0.8 * 120_000
        assert (words.astype(int) @ checks.T % 2).any(axis=1).mean() < 0.08


def test_a_recursive_codes_flowgraph_offers_the_systematic_reading(tmp_path):
    message = np.random.default_rng(0).integers(0, 2, 6000, np.uint8)
    parity = np.convolve(next(Recursion([2, 3]).feed(message)), [1, 1, 0, 1])[:6000] % 2
    np.column_stack([message, parity]).astype(np.uint8).tofile(tmp_path / "c.u8")
    assert "mapping is a guess" in loopwave("recover", "c.u8", "--out=h.alist", cwd=tmp_path).stdout
    Flowgraph.load(tmp_path / "h.toml", reading="systematic").run(fused=True)
    np.testing.assert_array_equal(Capture(tmp_path / "h-decoded.txt").read(0, 5900), message[:5900])


def test_a_recording_is_demodulated_and_its_flowgraph_takes_every_layer_off(tmp_path):
    code, rng = BchCode(7, 15), np.random.default_rng(0)
    words = code.encode(rng.integers(0, 2, (100 * 6, 7)))
    marker = np.tile(np.unpackbits(np.uint8([0x1A, 0xCF, 0xFC, 0x1D])), (100, 1))
    frames = np.hstack([marker, rng.integers(0, 2, (100, 8)), words.reshape(100, -1)])
    (frames.reshape(-1, 1) ^ [0, 1]).astype(np.uint8).tofile(tmp_path / "sent.u8")
    graph = Flowgraph()
    graph.add("source", "capture_source", path=tmp_path / "sent.u8")
    graph.add("modulator", "stream_modulator", baud=9600, sample_rate=48_000)
    graph.add("sink", "iq_sink", path=tmp_path / "air.sigmf-meta")
    graph.connect("source -> modulator -> sink")
    graph.run(fused=True)
    command = ["recover", "air.sigmf-meta", "--out=h.alist"]
    found = loopwave_json(*command, "--modulation=bpsk", "--baud=9600", cwd=tmp_path)
    assert (found["n"], found["k"], found["framing"]["header_bits"]) == (15, 7, 8)
    Flowgraph.load(tmp_path / "h.toml").run(fused=True)
    decoded = Capture(tmp_path / "h-decoded.txt").read(0, 10**6)
    assert words[12:-12].tobytes() in decoded.tobytes()


@pytest.mark.parametrize("name", ["pass.wav", "pass.bin"])
def test_a_recording_without_its_modulation_is_named_as_such(tmp_path, name):
    (tmp_path / name).write_bytes(b"RIFF\0\0\0\0WAVE" + bytes(100))
    with pytest.raises(InputError, match="recording of samples, not bits; give its --modulation"):
        Source(tmp_path / name, None, None, None, None).read()
