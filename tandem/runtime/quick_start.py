"""What a command can leave out while it loads a model, which is most of its time on a short file."""

import gc
import importlib
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any


@contextmanager
def quick_start() -> Iterator[None]:
    """For importing torch and loading a model. It changes the whole process, so only commands use it.

    What is loaded lasts as long as the command, so the garbage collector need not go through it, now or later.
    """
    was_collecting = gc.isenabled()
    gc.disable()
    try:
        _load_kernels_lightly()
        yield
    finally:
        gc.freeze()
        if was_collecting:
            gc.enable()


@cache
def _load_kernels_lightly() -> None:
    """From now on, load Tandem's compiled kernels without the compiler.

    Before Numba reads a kernel from its cache, it imports and registers all that it can compile. That takes a fifth of
    the CPU time of transcribing a short file: 1.0 of 5.2 seconds. A kernel that is in the cache needs only Numba's
    runtime, and one that is not gets the rest when it is compiled. A Numba that lacks these internals is left as it is.
    """
    try:
        from numba.core.caching import Cache
        from numba.core.runtime import rtsys

        load_with_compiler = Cache.load_overload
        load_alone = Cache._load_overload
        start_runtime = rtsys.initialize
        _import_array_functions()
    except (ImportError, AttributeError):
        return

    def load(kernel_cache: Any, signature: Any, context: Any) -> Any:
        kernel = getattr(kernel_cache, "_py_func", None)
        if getattr(kernel, "__module__", "").startswith("tandem."):
            try:
                start_runtime(context)
                if loaded := load_alone(kernel_cache, signature, context):
                    return loaded
            except Exception:  # whatever went wrong, Numba's own way mends it or reports it
                pass
        return load_with_compiler(kernel_cache, signature, context)

    Cache.load_overload = load  # type: ignore[method-assign]


def _import_array_functions() -> None:
    """Most kernels name this module. It imports ``scipy.linalg`` only to learn whether SciPy is there, which it is."""
    linear_algebra: Any = importlib.import_module("numba.np.linalg")
    ensure_blas = linear_algebra.ensure_blas
    linear_algebra.ensure_blas = lambda: None
    try:
        importlib.import_module("numba.np.arraymath")
    finally:
        linear_algebra.ensure_blas = ensure_blas
