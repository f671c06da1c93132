"""Compiling kernels with numba, and keeping the result between runs."""

import fcntl
import functools
import glob
import hashlib
import inspect
import logging
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

import numba
from numba.core import caching
from numba.core.compiler_lock import global_compiler_lock
from numba.extending import is_jitted

from .compiler import Inlined, InnerCompiler, KernelCompiler
from .processor import WIDTH

log = logging.getLogger("loopwave")

# Kernels allocate nothing, so they go without reference counts (`_nrt`), which would otherwise
# cost more than the arithmetic in an inner function.
_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
# A process that takes longer than this over a kernel may have been stopped, and is not waited for.
_MOST_LOOKS, _LOOK_SECONDS = 1200, 0.05


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a function that Python calls, on first use, and cache the machine code.

    It checks no bounds and cannot allocate: its caller checks shapes and brings the scratch.
    """
    dispatcher: Any = numba.njit(**_OPTIONS, pipeline_class=KernelCompiler)(function)
    # With no writable folder at all, numba raises, and every run compiles.
    with suppress(RuntimeError):
        dispatcher._cache = cache = _Cache(function)  # noqa: SLF001 (numba has no other way)
        dispatcher.compile = cache.in_turn(dispatcher.compile)
    return dispatcher  # type: ignore[no-any-return]


def quick_kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """A `kernel` whose arguments have the same types at every call, and are not looked at again.

    Looking takes numba several microseconds, which is as long as decoding a short word.
    The first argument is an array that it only reads, and may be read-only or not.
    """
    dispatcher: Any = kernel(function)
    compiled = None

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        nonlocal compiled
        if not compiled:
            first, *others = map(numba.typeof, arguments)
            compiled = dispatcher.compile((first.copy(readonly=True), *others))
        return compiled(*arguments)

    return call


def inlined(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a function that only kernels call, into each of them."""
    options = {**_OPTIONS, "nopython": True, "forceinline": True, "no_cpython_wrapper": True}
    return Inlined(function, targetoptions=options, pipeline_class=InnerCompiler)


def called(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a function that only kernels call, and seldom, so that inlining would waste time."""
    options = {**_OPTIONS, "no_cpython_wrapper": True, "pipeline_class": InnerCompiler}
    return numba.njit(**options)(function)  # type: ignore[no-any-return]


@functools.cache
def folder_digest(folder: Path) -> str:
    """A digest of the Python files in a folder."""
    digest = hashlib.sha256()
    for path in sorted(folder.glob("*.py")):
        digest.update(path.read_bytes())
    return digest.hexdigest()


class _CacheFiles(caching.IndexDataCacheFile):
    """Names machine code by all that it depends on: the source, the signature and the processor.

    numba's own numbers its files and writes the index first, so after a write that fails, a new
    index points at the old code.
    """

    def save(self, key: Any, data: Any) -> None:
        digest = hashlib.sha256(repr((self._source_stamp, self._version, key)).encode())
        stem = self._index_name.removesuffix(".nbi")
        entries = self._load_index() | {key: f"{stem}.{digest.hexdigest()[:20]}.nbc"}
        self._save_data(entries[key], data)
        self._save_index(entries)
        for path in Path(self._cache_path).glob(f"{glob.escape(stem)}.*.nbc"):
            if path.name not in entries.values():
                path.unlink(missing_ok=True)


class _Cache(caching.FunctionCache):
    """Goes stale when any file that a kernel may inline changes.

    Those are its neighbours, ours, and those of the compiled functions that its module imports.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._kernel_name = function.__name__.strip("_").replace("_", " ")
        compiled = [each.py_func for each in function.__globals__.values() if is_jitted(each)]
        folders = {Path(inspect.getfile(each)).parent for each in (kernel, function, *compiled)}
        source = "".join(map(folder_digest, sorted(folders)))
        name = f"{self._impl.filename_base}.w{WIDTH}"
        self._cache_file = _CacheFiles(self._cache_path, name, source)
        self._lock_path, self._turn = Path(self._cache_path, f"{name}.lock"), ExitStack()

    def in_turn(self, compile_: Callable[[Any], Any]) -> Callable[[Any], Any]:
        """`compile_`, which gives up the turn that `load_overload` takes, however it ends."""

        def compile_in_turn(signature: Any) -> Any:
            with global_compiler_lock, self._turn:
                return compile_(signature)

        return compile_in_turn

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        if (found := self._stored(sig, target_context)) is None:
            self._wait_for_turn()
            found = self._stored(sig, target_context)
        if found is None:
            log.info("compiling %s (first use only)", self._kernel_name)
        return found

    def _stored(self, sig: Any, target_context: Any) -> Any:
        try:
            # The base class first loads numba's whole compiler, which machine code does not need.
            return self._load_overload(sig, target_context)
        except Exception:  # a damaged entry is only a miss
            with suppress(OSError):
                self.flush()
            return None

    def _wait_for_turn(self) -> None:
        """Another process may be compiling this kernel, and its result will then do."""
        with suppress(OSError):
            file = self._turn.enter_context(self._lock_path.open("a"))
            for _ in range(_MOST_LOOKS):
                with suppress(BlockingIOError):
                    fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
                    # Closing is not enough if another thread has forked meanwhile.
                    self._turn.callback(fcntl.flock, file, fcntl.LOCK_UN)
                    return
                time.sleep(_LOOK_SECONDS)

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(OSError):  # a full disk only loses the cache
            super().save_overload(sig, data)
