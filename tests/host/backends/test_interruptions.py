"""Compiling and caching a kernel may be cut short, and must leave nothing broken."""

import errno
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from rbmc.backends.native import jit
from tests.support import EXAMPLES

# The command, with Ctrl-C pressed so many times while its first kernel compiles.
INTERRUPTED_COMMAND = """
import os, signal, sys, threading, time
from rbmc.backends.native import jit
from rbmc.cli import main

signal.signal(signal.SIGINT, signal.default_int_handler)
compile_it, presses = jit.machine_code, int(sys.argv.pop(1))

def interrupted(text, processor):
    jit.machine_code = compile_it
    os.kill(os.getpid(), signal.SIGINT)
    threading.main_thread().join()
    if presses > 1:
        os.kill(os.getpid(), signal.SIGINT)
    time.sleep(0.5)  # an exit that does not wait would be over by then
    code = compile_it(text, processor)
    print("compiled", flush=True)
    return code

jit.machine_code = interrupted
main()
"""


@pytest.mark.parametrize(
    ("presses", "status", "printed"), [(1, 130, "compiled\n"), (2, -signal.SIGINT, "")]
)
def test_ctrl_c_never_ends_llvm_under_a_compiling_thread(
    presses, status, printed, tmp_path, monkeypatch
):
    monkeypatch.setenv("RBMC_CACHE", str(tmp_path))
    arguments = [str(presses), "run", EXAMPLES / "european_call.toml", "--max-time", "100"]
    line = [sys.executable, "-c", INTERRUPTED_COMMAND, *arguments]
    run = subprocess.run(line, capture_output=True, text=True, timeout=100, check=False)
    assert (run.returncode, run.stdout) == (status, printed)
    assert "Traceback" not in run.stderr


def test_a_failed_write_leaves_no_file_in_the_cache(tmp_path, monkeypatch):
    def full_disk(path, data):
        path.touch()
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setenv("RBMC_CACHE", str(tmp_path))
    monkeypatch.setattr(Path, "write_bytes", full_disk)
    assert jit.cached_bytes("name", lambda: b"code") == b"code"
    assert not list((tmp_path / "kernels").iterdir())
