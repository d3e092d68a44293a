"""Defines the `rbmc` command.

Its commands import what they need only when they run, so that help is quick.
"""

import gc
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import click

from rbmc import __version__
from rbmc.cli import diagnose, doctor, estimation, example, sample, selftest, serve
from rbmc.cli.hardware import build, core, flash
from rbmc.cli.status import Status
from rbmc.errors import DeviceError, InputError, printable

# Importing sympy makes many objects and little garbage.
_OBJECTS_BETWEEN_COLLECTIONS = 1_000_000


@contextmanager
def _printable_usage_errors() -> Iterator[None]:
    """Escapes control characters in usage errors, where click quotes arguments as
    they were typed."""
    try:
        yield
    except click.exceptions.NoArgsIsHelpError:
        raise
    except click.UsageError as error:
        raise click.UsageError(printable(error.format_message()), error.ctx) from None


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)  # in their order, not the alphabet's

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        with _printable_usage_errors():
            return super().parse_args(ctx, args)

    def invoke(self, ctx: click.Context) -> Any:
        try:
            with _printable_usage_errors():
                return super().invoke(ctx)
        except (InputError, DeviceError) as error:
            print(f"rbmc: {error}", file=sys.stderr)
            sys.exit(Status.BAD_INPUT if isinstance(error, InputError) else Status.DEVICE_FAILURE)
        except KeyboardInterrupt:
            sys.exit(Status.INTERRUPTED)


app = _Commands(
    help="Random-bit multilevel Monte Carlo on an FPGA, or on its twin on the CPU.",
    commands=[
        estimation.run,
        diagnose.diagnose,
        sample.sample,
        example.example,
        build.build,
        core.core,
        flash.flash,
        selftest.selftest,
        doctor.doctor,
        serve.serve,
    ],
)
click.version_option(__version__, prog_name="rbmc", message="%(prog)s %(version)s")(app)


def main() -> None:
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    try:
        app()
    finally:
        # The exit waits for a kernel that is being compiled. Another Ctrl-C ends it at once.
        signal.signal(signal.SIGINT, signal.SIG_DFL)
        gc.freeze()  # spares the exit a last collection
