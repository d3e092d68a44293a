"""Compiles loops around the golden model's own arithmetic, and caches the machine code."""

import inspect
import threading
from collections.abc import Callable
from types import ModuleType
from typing import Any

import numba
from llvmlite.binding import get_host_cpu_name
from numba.extending import register_jitable

from rbmc_model import formats
from rbmc_model.cache import cache_root, source_digest

# numba notices changes only in a kernel's own file, so the folder's name covers the model. Machines
# that share a home folder must not share these files.
_SOURCES = source_digest(["rbmc_model", "rbmc.engines"], ["numba"])
_CACHE = str(cache_root() / f"twin-{get_host_cpu_name()}-{_SOURCES}")
# numba's cache folder is a global, and any thread may make a kernel.
_CONFIGURING = threading.Lock()


def share(*items: Callable[..., Any] | ModuleType) -> None:
    """Let kernels call these plain Python functions, and those that these modules define."""
    for item in items:
        if isinstance(item, ModuleType):
            functions = filter(inspect.isfunction, vars(item).values())
            share(*(function for function in functions if function.__module__ == item.__name__))
        elif item is not formats.leading_zeros:  # of which `batch` has its own
            register_jitable(forceinline=True, error_model="numpy")(item)


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    with _CONFIGURING:
        usual_cache, numba.config.CACHE_DIR = numba.config.CACHE_DIR, _CACHE
        try:
            return numba.njit(cache=True, nogil=True, error_model="numpy")(function)
        finally:
            numba.config.CACHE_DIR = usual_cache
