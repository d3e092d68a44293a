"""Compiles kernels, keeps their machine code in the cache folder, and calls them."""

import atexit
import ctypes
import hashlib
import os
import threading
from collections.abc import Callable, Hashable, Sequence
from contextlib import suppress
from functools import cache, wraps
from typing import Any, NamedTuple

import llvmlite
import numpy as np
from llvmlite import binding as llvm
from numpy.typing import DTypeLike, NDArray

from rbmc.backends.native.code import Code
from rbmc_model.cache import cache_root, source_digest

_SIGNATURE = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_int64)
_CACHE_LINE = 64
_CHECKSUM_BYTES = 32
_COMPILING = threading.RLock()  # LLVM's context is a global
# The exit destroys LLVM's globals, which would crash a daemon thread that is still compiling.
atexit.register(_COMPILING.acquire)


class Target(NamedTuple):
    """A processor, as LLVM names it."""

    triple: str
    cpu: str
    features: str

    def machine(self) -> Any:
        return llvm.Target.from_triple(self.triple).create_target_machine(
            self.cpu, self.features, opt=2, jit=True
        )


@cache
def target() -> Target:
    """Returns this machine's processor."""
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    features = ""
    with suppress(RuntimeError):  # where LLVM cannot ask the processor, its name must do
        features = llvm.get_host_cpu_features().flatten()
    return Target(llvm.get_process_triple(), llvm.get_host_cpu_name(), features)


def machine_code(text: str, processor: Target) -> bytes:
    """Optimises LLVM code, and compiles it to an object file."""
    machine, module = processor.machine(), llvm.parse_assembly(text)
    module.triple, module.data_layout = processor.triple, str(machine.target_data)
    module.verify()
    tuning = llvm.create_pipeline_tuning_options(speed_level=1)
    tuning.loop_unrolling = False  # the vectors are already several registers wide
    passes = llvm.create_pass_builder(machine, tuning)
    passes.getModulePassManager().run(module, passes)
    return bytes(machine.emit_object(module))


def cached_bytes(name: str, make: Callable[[], bytes]) -> bytes:
    """Returns a file of the cache, which `make` supplies if it is missing or damaged. A cache that
    cannot be written only costs time."""
    path = cache_root() / "kernels" / name
    with suppress(OSError):
        stored = path.read_bytes()
        if hashlib.sha256(stored[_CHECKSUM_BYTES:]).digest() == stored[:_CHECKSUM_BYTES]:
            return stored[_CHECKSUM_BYTES:]
    data, draft = make(), path.with_suffix(f".{os.getpid()}")
    with suppress(OSError):
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            draft.write_bytes(hashlib.sha256(data).digest() + data)
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)
    return data


@cache
def _loader() -> Any:
    return llvm.create_mcjit_compiler(llvm.parse_assembly(""), target().machine())


@cache
def _sources() -> str:
    return source_digest(["rbmc_model", "rbmc.backends", "rbmc.graph"]) + llvmlite.__version__


class Kernel:
    """A compiled function that has been loaded into this process."""

    def __init__(self, address: int) -> None:
        self.address, self.function = address, _SIGNATURE(address)  # it releases the interpreter

    def bind(self, *arguments: int | NDArray[Any]) -> "Stage":
        return Stage(self, arguments)


class Stage:
    """A kernel with its arguments, whose arrays it keeps alive."""

    def __init__(self, kernel: Kernel, arguments: Sequence[int | NDArray[Any]]) -> None:
        self.kernel, self._arguments = kernel, arguments
        self.record = (ctypes.c_int64 * len(arguments))(*map(_entry, arguments))

    def __call__(self, block: int = 0) -> None:
        self.kernel.function(self.record, block)


def _entry(argument: int | NDArray[Any]) -> int:
    if not isinstance(argument, np.ndarray):
        return int(argument)
    if not argument.flags.c_contiguous:
        raise ValueError("a kernel takes contiguous arrays")
    return int(argument.ctypes.data)


def kernel(write: Callable[..., None]) -> Callable[..., Kernel]:
    """Turns a function that writes code, given some choices, into one that gives its kernel."""
    loaded: dict[Hashable, Kernel] = {}

    def load(processor: Target, choices: tuple[Hashable, ...]) -> Kernel:
        key = repr((_sources(), processor, write.__module__, choices))
        name = f"{write.__name__.strip('_')}_{hashlib.sha256(key.encode()).hexdigest()[:24]}"

        def make() -> bytes:
            write(code := Code(name), *choices)
            return machine_code(code.finish(), processor)

        _loader().add_object_file(llvm.ObjectFileRef.from_data(cached_bytes(name, make)))
        _loader().finalize_object()
        return Kernel(_loader().get_function_address(name))

    @wraps(write)
    def get(*choices: Hashable) -> Kernel:
        key = target(), choices
        if key not in loaded:
            with _COMPILING:
                if key not in loaded:
                    loaded[key] = load(*key)
        return loaded[key]

    return get


def buffer(length: int, dtype: DTypeLike) -> NDArray[Any]:
    """Returns an uninitialised array that starts on a cache line, so no vector straddles two."""
    size = length * np.dtype(dtype).itemsize
    raw = np.empty(size + _CACHE_LINE, np.uint8)
    return raw[-raw.ctypes.data % _CACHE_LINE :][:size].view(dtype)
