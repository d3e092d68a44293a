"""Runs the tools of a build."""

import subprocess
import sysconfig
from collections.abc import Sequence
from pathlib import Path


class BuildError(Exception):
    """A tool failed, or no placement met timing."""


def run_tool(command: Sequence[str], folder: Path) -> None:
    """Runs a tool in `folder`, with a log. YoWASP tools see little beyond their working folder, so
    paths must be relative to it."""
    program = Path(sysconfig.get_path("scripts")) / command[0]
    log = folder / f"{command[0]}.log"
    try:
        with log.open("w") as output:
            subprocess.run(
                [program, *command[1:]], cwd=folder, stdout=output, stderr=output, check=True
            )
    except FileNotFoundError:
        raise ImportError(name=command[0]) from None
    except subprocess.CalledProcessError:
        errors = [line for line in log.read_text().splitlines() if "ERROR" in line]
        cause = errors[0] if errors else "no message"
        raise BuildError(f"{command[0]} failed ({cause}); its log is {log}") from None
