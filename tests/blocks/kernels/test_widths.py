import json
import os
import subprocess
import sys

from jig import ROOT, loopwave


def at_width(width):
    command = [sys.executable, ROOT / "tests/at_one_width.py"]
    environment = os.environ | {"LOOPWAVE_VECTOR_BYTES": str(width)}
    found = json.loads(subprocess.check_output(command, env=environment))
    assert found.pop("width") == width
    return found


def test_every_width_gives_the_same_noise_and_the_same_decisions():
    narrow, middle, wide = map(at_width, (16, 32, 64))
    assert narrow == middle == wide
    assert all(0 < errors < 129 for errors, _ in wide.values())


def test_another_width_is_refused():
    done = loopwave("check", "ldpc_link", env=os.environ | {"LOOPWAVE_VECTOR_BYTES": "48"})
    assert (done.returncode, "should be 16, 32 or 64" in done.stderr) == (2, True)
