"""Keeps builds in the user's cache folder, under a hash of all that made them."""

import hashlib
import os
import shutil
from collections.abc import Callable, Iterable
from importlib import import_module
from pathlib import Path

from platformdirs import user_cache_path


def cache_root() -> Path:
    return Path(os.environ.get("RBMC_CACHE") or user_cache_path("rbmc")).absolute()


def source_digest(packages: Iterable[str], tools: Iterable[str] = ()) -> str:
    """Returns a hash of the source of our `packages` and of the versions of the
    installed `tools`."""
    versions = [import_module("importlib.metadata").version(tool) for tool in tools]
    digest = hashlib.sha256(repr(versions).encode())
    for package in packages:
        # The same on every system, as a cluster compares it.
        for path in sorted(Path(import_module(package).__path__[0]).rglob("*"), key=Path.as_posix):
            if path.suffix in (".py", ".cpp", ".v"):
                digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()[:16]


def cached_folder(name: str, key: object, make: Callable[[Path], None]) -> Path:
    """Returns the folder that `make` filled for `key`.

    Of two processes, one waits for the other.
    """
    from filelock import FileLock  # slow to import, and a run on the CPU does not need it

    folder = cache_root() / f"{name}-{hashlib.sha256(repr(key).encode()).hexdigest()[:16]}"
    folder.parent.mkdir(parents=True, exist_ok=True)
    complete = folder / "complete"
    with FileLock(f"{folder}.lock"):
        if not complete.exists():
            shutil.rmtree(folder, ignore_errors=True)
            folder.mkdir()
            make(folder)
            complete.touch()
    return folder
