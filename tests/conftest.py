import gc
import json
import os
import subprocess

import pytest
from hypothesis import HealthCheck, settings

os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=150,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

# Compiling makes many objects, and with torch loaded each full collection takes half a second.
gc.set_threshold(100_000)

# These files start first, longest first, so that no worker is left alone with one at the end.
LONGEST = ("widths", "docs", "reproduce", "real_traffic", "recovery", "own_code", "promises")
LONGEST += ("live", "recover", "shipped", "against_sionna", "hosts")


def pytest_collection_modifyitems(items):
    from loopwave.runtime.streaming.machine import keep_freed_memory

    keep_freed_memory()
    # `make test` sets these for its workers. The commands that they start run as a user's do.
    for name in ("GLIBC_TUNABLES", "PYTHONMALLOC"):
        os.environ.pop(name, None)
    order = {f"test_{name}": place for place, name in enumerate(LONGEST)}
    items.sort(key=lambda item: order.get(item.path.stem, len(order)))
    gc.freeze()


@pytest.fixture
def launch(tmp_path):
    """Starts commands in the test's folder, and leaves none behind."""
    from jig import quick_command  # it loads NumPy, which must wait for the settings above

    started = []

    def start(*command, **variables):
        if variables:
            settings = (f"--set={key}={value}" for key, value in variables.items())
            command = [*quick_command(), "run", *command, *settings, "--json"]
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
