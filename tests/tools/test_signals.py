"""Killing and interrupting a real run."""

import os
import re
import resource
import signal
import subprocess
import time
from contextlib import contextmanager, suppress

import psutil
import pytest
from jig import COMMAND, ROOT, loopwave, paced_feedback_link

PATIENCE = 20


@pytest.fixture(scope="module")
def link(tmp_path_factory):
    return paced_feedback_link(tmp_path_factory.mktemp("link"), 2e4)


@contextmanager
def running(tmp_path, *arguments):
    """A run that has begun to stream, and its blocks' pids. It must leave nothing behind."""
    process = subprocess.Popen(
        [*COMMAND, "run", *arguments],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        cwd=tmp_path,
        env=os.environ | {"TMPDIR": str(tmp_path)},
        start_new_session=True,
    )
    try:
        pids = {
            name: int(pid) for name, pid in re.findall(r"(\w+)\[(\d+)]", process.stdout.readline())
        }
        assert pids
        yield process, pids
        deadline = time.monotonic() + PATIENCE
        while any(map(alive, pids.values())) and time.monotonic() < deadline:
            time.sleep(0.02)
        assert not any(map(alive, pids.values()))
        assert not list(tmp_path.iterdir())
    finally:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.communicate()


def alive(pid):
    try:
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


@pytest.mark.parametrize(
    ("victim", "number"),
    [("source", signal.SIGKILL), ("echo", signal.SIGTERM), ("meter", signal.SIGSEGV)],
)
def test_a_killed_block_ends_the_run_with_its_name(tmp_path, link, victim, number):
    with running(tmp_path, link) as (process, pids):
        resource.prlimit(pids[victim], resource.RLIMIT_CORE, (0, 0))
        os.kill(pids[victim], number)
        _, errors = process.communicate(timeout=PATIENCE)
        assert process.returncode == 1
        assert f'block "{victim}" (pid {pids[victim]}) was killed by signal {number}' in errors


def test_a_frozen_block_is_reported(tmp_path, link):
    with running(tmp_path, link, "--stall-timeout", "2") as (process, pids):
        os.kill(pids["echo"], signal.SIGSTOP)
        _, errors = process.communicate(timeout=PATIENCE)
        assert process.returncode == 1
        assert re.search('the run stalled: .*block "echo"', errors)


def test_killing_the_supervisor_leaves_no_process_socket_or_partial_file(tmp_path):
    arguments = ["file_link", "--set", "input=/dev/zero", "--set", "output=copy"]
    with running(tmp_path, *arguments) as (process, _):
        assert [path.name for path in tmp_path.iterdir()] == ["copy.partial"]
        process.kill()


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_ctrl_c_prints_the_summary_so_far(tmp_path, link, number):
    with running(tmp_path, link) as (process, _):
        assert "frames" in process.stdout.readline()
        os.killpg(process.pid, number)
        output, errors = process.communicate(timeout=PATIENCE)
        assert (process.returncode, "Traceback" in errors) == (130, False)
        assert re.search(r"interrupted\n\nframes +[1-9][\d,]+ in .*\nBLER", output)


def test_a_crash_inside_a_group_names_the_block(tmp_path):
    (tmp_path / "crash.toml").write_text(
        'format = 1\nconnect = ["a -> b -> c"]\n[blocks]\na = {type = "odd_blocks:Count"}\n'
        'b = {type = "odd_blocks:Misbehave", how = "crash"}\nc = {type = "null_sink"}\n'
    )
    env = os.environ | {"PYTHONPATH": str(ROOT / "tests")}
    done = loopwave("run", "crash.toml", "--fused", cwd=tmp_path, env=env)
    assert done.returncode == 1
    assert '(Aborted) while in block "b"' in done.stderr
