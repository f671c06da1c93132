import fcntl
import gc
import importlib
import logging
import resource
import sys

import numba
import numpy as np
import pytest

from loopwave.blocks.kernels import compiler, elementary, jit, simd
from loopwave.blocks.kernels.lanes import lane_mask
from loopwave.blocks.kernels.processor import WIDTH
from loopwave.blocks.kernels.quantise import quantise
from loopwave.blocks.kernels.transpose import from_lanes, to_lanes


def test_integer_operations_match_numpy():
    @numba.njit
    def apply(a, b, out):
        x, y = simd.load(a, 0), simd.load(b, 0)
        results = (
            simd.add_saturating(x, y),
            simd.subtract_saturating(x, y),
            min(x, y) ^ max(x, 3),
            simd.select(x < y, abs(x), -y),
            (x + y) >> 2,
        )
        for index in range(5):
            simd.store(out, WIDTH * index, results[index])
        return lane_mask(x > y)

    a, b = np.random.default_rng(0).integers(-128, 128, (2, WIDTH), np.int8)
    out = np.empty((5, WIDTH), np.int8)
    assert apply(a, b, out) % 2**64 == sum(1 << int(lane) for lane in np.flatnonzero(a > b))
    wide = a.astype(int)
    expected = [
        np.clip(wide + b, -128, 127),
        np.clip(wide - b, -128, 127),
        np.minimum(a, b) ^ np.maximum(a, 3),
        np.where(a < b, np.abs(a), -b),
        (a + b) >> 2,
    ]
    np.testing.assert_array_equal(out, expected)


@pytest.mark.parametrize(
    ("name", "values", "tolerance"),
    [
        ("exp", np.linspace(-80, 80, 80_000), {"rtol": 5e-7}),
        ("log", np.geomspace(1e-30, 1e30, 80_000), {"rtol": 5e-7, "atol": 1e-7}),
    ],
)
def test_elementary_functions_match_numpy(name, values, tolerance):
    function = getattr(elementary, name)

    @numba.njit
    def apply(x):
        for start in range(0, len(x), 8):
            simd.store(x, start, function(simd.load_eight(x, start)))
        return x

    x = values.astype(np.float32)
    np.testing.assert_allclose(apply(x.copy()), getattr(np, name)(x.astype(float)), **tolerance)


@pytest.mark.parametrize("dtype", [np.uint8, np.int16, np.float32])
def test_frames_turn_into_lanes_and_back(dtype):
    @numba.njit
    def there_and_back(rows, lanes, back):
        to_lanes(rows, 1, lanes)
        from_lanes(lanes, back, 1)

    width = WIDTH // np.dtype(dtype).itemsize
    for frames, length in [
        (width + 1, 64),
        (width - 3, 150),
        (width + 2, 45),
        (width + 1, 3),
        (4, 50),
    ]:
        rows = np.random.default_rng(0).integers(1, 100, (frames, length)).astype(dtype)
        lanes, back = np.zeros((length, width), dtype), np.zeros_like(rows)
        there_and_back(rows, lanes, back)
        np.testing.assert_array_equal(lanes.T[: frames - 1], rows[1 : width + 1])
        np.testing.assert_array_equal(back[1 : width + 1], rows[1 : width + 1])
        assert not back[0].any() and not back[width + 1 :].any()


def test_quantising_ignores_a_frames_scale_and_survives_extremes():
    apply = numba.njit(lambda llr, rows: quantise(llr, 0, 12.0, 100, rows))
    frame = np.random.default_rng(0).normal(2, 2, 100)
    frame[:4] = np.inf, -np.inf, 0, 1e-40
    rows = np.ones((4, 100), np.int8)
    apply(np.array([frame, frame / 1024, frame * 64], np.float32), rows)
    np.testing.assert_array_equal(rows[0], rows[1])
    np.testing.assert_array_equal(rows[0], rows[2])
    assert rows[0, :3].tolist() == [100, -100, 0]
    assert np.corrcoef(rows[0, 4:], frame[4:])[0, 1] > 0.999
    assert not rows[3].any()
    for length, position in (100, 0), (100, 20), (100, 99), (20, 19):
        frames = np.array([frame[:length]] * 3, np.float32)
        frames[2, position] = np.nan
        with pytest.raises(ValueError, match="has NaN"):
            apply(frames, rows[:, :length].copy())


def test_a_kernel_is_cached_until_a_file_that_it_inlines_changes(tmp_path, monkeypatch, caplog):
    (tmp_path / "outer.py").write_text(
        "import inner\n"
        "from loopwave.blocks.kernels.jit import kernel\n"
        "@kernel\ndef outer(): return inner.value()\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    caplog.set_level(logging.INFO, "loopwave")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)

    def run(value, largest_file=limits[0]):
        """As a new process would, which has only what is on the disk."""
        (tmp_path / "inner.py").write_text(
            "from loopwave.blocks.kernels.jit import inlined\n"
            f"@inlined\ndef value(): return {value}"
        )
        jit.folder_digest.cache_clear()
        caplog.clear()
        resource.setrlimit(resource.RLIMIT_FSIZE, (largest_file, limits[1]))
        try:
            return importlib.import_module("outer").outer(), "compiling outer" in caplog.text
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)
            del sys.modules["outer"], sys.modules["inner"]

    assert [run(1), run(1), run(2)] == [(1, True), (1, False), (2, True)]
    for entry in tmp_path.glob("__pycache__/*.nb?"):
        entry.write_bytes(b"damaged")
    assert run(2) == (2, True)
    # The index fits in 2 KiB and the machine code does not.
    assert [run(3, largest_file=2048), run(3)] == [(3, True), (3, True)]
    assert len(list(tmp_path.glob("__pycache__/*.nbc"))) == 1


def test_a_kernel_that_another_process_is_compiling_is_waited_for(tmp_path, monkeypatch, caplog):
    (tmp_path / "twice.py").write_text("def twice(x): return 2 * x")
    monkeypatch.syspath_prepend(tmp_path)
    caplog.set_level(logging.INFO, "loopwave")
    function = importlib.import_module("twice").twice
    jit.kernel(function)(1)
    (index,), (lock,) = (list(tmp_path.glob(f"*/*.{suffix}")) for suffix in ("nbi", "lock"))
    unfinished = index.rename(tmp_path / "index")
    with lock.open() as other:
        fcntl.flock(other, fcntl.LOCK_EX | fcntl.LOCK_NB)
        monkeypatch.setattr(jit.time, "sleep", lambda _: (unfinished.rename(index), other.close()))
        assert jit.kernel(function)(2) == 4
    assert caplog.text.count("compiling twice") == 1
    # One that never finishes only delays it.
    monkeypatch.setattr(jit.time, "sleep", lambda _: None)
    with lock.open() as other:
        fcntl.flock(other, fcntl.LOCK_EX | fcntl.LOCK_NB)
        assert jit.kernel(function)(1.5) == 3


def test_only_the_kernel_becomes_machine_code_and_the_collector_comes_back():
    inner = jit.inlined(lambda x: x + 1)
    assert numba.njit(lambda x: inner(x), pipeline_class=compiler.KernelCompiler)(1) == 2
    (compiled,) = inner.overloads.values()
    assert not compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name)
    assert gc.isenabled()
