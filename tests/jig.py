"""What many tests share: running a block alone, running the command, and judging counts."""

import atexit
import functools
import json
import math
import os
import random
import socket
import subprocess
import sys
import tempfile
from contextlib import ExitStack, suppress
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from loopwave.runtime import Batch, Control, Signal

ROOT = Path(__file__).parent.parent
WIMAX = ROOT / "tools/bench/wimax_576_288.qc"
COMMAND = [sys.executable, "-P", "-m", "loopwave.tools"]


def sample(name):
    path = ROOT.parent / "shared/samples" / name
    if not path.exists():
        pytest.skip("the public samples are not here")
    return path


def run_block(block, kinds, *arrays, tags=None, facts=None, pieces=True):
    """A block's output. With `pieces`, it must be the same when the frames come in two parts."""
    signals = [
        None if array is None else Signal(kind, array.shape[1], len(array), facts=facts or {})
        for kind, array in zip(kinds, arrays, strict=True)
    ]
    promised = block.configure(*signals)

    def work(number, rows):
        parts = [None if array is None else array[rows] for array in arrays]
        for part in parts:
            if part is not None:
                part.setflags(write=False)
        return block.work(Batch(number, 0, len(parts[0]), tags=dict(tags or {})), *parts)

    whole = work(0, slice(None))
    outputs = whole if isinstance(whole, tuple) else (whole,)
    promised = promised if isinstance(promised, tuple) else (promised,)
    for output, signal in zip(outputs, promised, strict=True):
        assert (output.dtype, output.shape[1]) == (signal.kind.dtype, signal.length)
    if pieces:
        parts = [work(1, slice(0, 3)), work(2, slice(3, None))]
        np.testing.assert_array_equal(np.concatenate(parts), whole)
    return whole


@functools.cache
def quick_command():
    """Stands in for `COMMAND`, and skips its imports. Its pid is not that of the command."""
    script, folder = str(ROOT / "tests/launcher.py"), tempfile.TemporaryDirectory(dir="/tmp")
    address = f"{folder.name}/socket"
    with socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET) as listener:
        listener.bind(address)
        listener.listen()
        server = subprocess.Popen(
            [sys.executable, "-P", script, str(listener.fileno())],
            stdin=subprocess.PIPE,
            pass_fds=[listener.fileno()],
        )
    atexit.register(lambda: (server.kill(), server.communicate(), folder.cleanup()))
    return [sys.executable, "-IS", script, address]


def loopwave(*arguments, **options):
    command = quick_command() if options.keys() <= {"cwd", "env"} else COMMAND
    done = subprocess.run(
        [*command, *map(str, arguments)], capture_output=True, text=True, timeout=300, **options
    )
    assert "Traceback" not in done.stderr, done.stderr
    return done


def loopwave_json(*arguments, status=0, **options):
    done = loopwave(*arguments, "--json", **options)
    assert done.returncode == status, done.stderr
    return json.loads(done.stdout, parse_constant=pytest.fail)


def paced_feedback_link(folder, frame_rate):
    """A copy of `feedback_link` that leaves the cores to other tests while it is watched."""
    text = (ROOT / "flowgraphs/feedback_link.toml").read_text()
    text = text.replace('"source -> encoder', '"source -> pace -> encoder', 1)
    path = folder / "link.toml"
    path.write_text(f'{text}\n[blocks.pace]\ntype = "throttle"\nframe_rate = {frame_rate}\n')
    return path


def noisy_llr(code, frames, ebn0_db, seed):
    """Random messages, and the LLRs of their codewords over BPSK and white noise."""
    rng = np.random.default_rng(seed)
    bits = rng.integers(0, 2, (frames, code.k), np.uint8)
    sigma = math.sqrt(code.n / code.k / 2) * 10 ** (-ebn0_db / 20)
    noise = rng.standard_normal((frames, code.n), np.float32)
    samples = 1 - 2 * code.encode(bits).astype(np.float32) + sigma * noise
    return bits, samples * (2 / sigma**2)


def run_until(graph, enough, **options):
    """The summaries that a run showed until `enough` held of their list, and then its last."""
    control, seen = Control(), []

    def watch(summary):
        seen.append(summary)
        if enough(seen):
            control.stop()

    return seen, graph.run(watch=watch, control=control, **options)


def untimed_reports(summary):
    """What each block of a run reported, but for figures of the clock or of the last seconds."""
    timed = ("info_mbps", "latency_us", "round_trip_us")
    timed += ("measured_esn0_db", "carrier_hz", "measured_baud")
    return {
        block["name"]: {key: value for key, value in block["report"].items() if key not in timed}
        for block in summary["blocks"]
    }


def frame_errors(decoded, bits):
    return int((decoded != bits).any(axis=1).sum())


def assert_rate(errors, trials, expected):
    """The count is one that `expected` gives at least once in 10,000 tries."""
    assert trials * expected > 20, "too few errors to tell"
    assert stats.binomtest(int(errors), int(trials), expected).pvalue > 1e-4, (
        f"{errors / trials:.3e} against {expected:.3e}"
    )


def assert_matches_reference(errors, trials, reference, reference_errors=500):
    """Two measured rates are within 3.3 standard errors of each other."""
    assert errors >= 100
    spread = math.sqrt((1 - reference) * (1 / errors + 1 / reference_errors))
    assert abs(math.log(errors / trials / reference)) < 3.3 * spread, (
        f"{errors / trials:.3e} against {reference:.3e}"
    )


def assert_fixed_point_is_cheap(code, fast, plain, ebn0_db, frames):
    """With the same noise 0.1 dB weaker, the fast decoder makes fewer errors than the plain one."""
    bits, llr = noisy_llr(code, frames, ebn0_db, seed=2)
    _, quieter = noisy_llr(code, frames, ebn0_db + 0.1, seed=2)
    counts = [frame_errors(decoded, bits) for decoded in (fast(quieter), plain(llr), fast(llr))]
    assert 50 < counts[0] < counts[1] < 1.15 * counts[2], counts


def need(found, what):
    """Skip without a peer, except in CI, which installs them all."""
    if not found:
        (pytest.fail if os.environ.get("LOOPWAVE_NEEDS_PEERS") else pytest.skip)(
            f"{what} is not installed"
        )
    return found


def free_port(run=1):
    """The first of `run` free ports, below those that the system hands out by itself."""
    for first in iter(lambda: random.SystemRandom().randrange(10_000, 30_000), None):
        with suppress(OSError), ExitStack() as stack:
            for port in range(first, first + run):
                stack.enter_context(socket.create_server(("127.0.0.1", port)))
            return first
