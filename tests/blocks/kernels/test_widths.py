import json
import os
import subprocess
import sys

import at_one_width
from jig import loopwave

from loopwave.blocks.kernels.processor import WIDTH


def test_every_width_gives_the_same_noise_and_the_same_decisions():
    ours = at_one_width.digests()
    assert all(0 < errors < 129 for errors, _ in ours.values())
    for width in {16, 32, 64} - {WIDTH}:
        environment = os.environ | {"LOOPWAVE_VECTOR_BYTES": str(width)}
        printed = subprocess.check_output([sys.executable, at_one_width.__file__], env=environment)
        assert json.loads(printed) == [width, ours]


def test_another_width_is_refused():
    done = loopwave("check", "ldpc_link", env=os.environ | {"LOOPWAVE_VECTOR_BYTES": "48"})
    assert (done.returncode, "should be 16, 32 or 64" in done.stderr) == (2, True)
