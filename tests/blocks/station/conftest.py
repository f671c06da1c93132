import json
import subprocess

import pytest
from jig import COMMAND


@pytest.fixture
def launch(tmp_path):
    """Starts commands in the test's folder, and leaves none behind."""
    started = []

    def start(*command, **variables):
        if variables:
            settings = (f"--set={key}={value}" for key, value in variables.items())
            command = [*COMMAND, "run", *command, *settings, "--json"]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        started.append(process := subprocess.Popen(command, cwd=tmp_path, **pipes))

        def summary():
            out, errors = process.communicate(timeout=120)
            assert "Traceback" not in errors
            return json.loads(out)

        process.summary = summary
        return process

    yield start
    for process in started:
        process.kill()
        process.communicate()
