"""The commands that test a board, or stand in for one."""

import signal
import sys
import threading
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING

import click

from rbmc.cli import arguments
from rbmc.cli.arguments import PATH, option, writing
from rbmc.errors import DeviceError, DoesNotFit, InputError, printable

if TYPE_CHECKING:
    from rbmc.backends.tailored.description import Description
    from rbmc.engines.device import Device
    from rbmc.problem.definition import Problem
    from rbmc_model.job import Feature

_EVERY_KIND = "extremes=1,kl=1,lc=1"


def _announce(text: str) -> None:
    print(printable(text), file=sys.stderr, flush=True)


def _lanes(text: str | None, description: "Description | None") -> tuple["Feature", ...]:
    from rbmc_model.job import Feature

    if description:
        return (Feature.TAILORED,) * arguments.lane_count(text or "1")
    return arguments.lane_mix(text or _EVERY_KIND)


def _test(name: str, device: "Device") -> None:
    from rbmc.backends.tailored.description import remembered
    from rbmc.engines import selftest as checks
    from rbmc_model.job import lane_name

    with closing(device):
        try:
            if device.digest is None:
                lanes = checks.selftest(device)
            elif description := remembered(device.digest):
                lanes = checks.tailored_selftest(device, description.circuit)
            else:
                raise DeviceError(
                    f"it has {device.contents}, which the cache does not know; give --tailored "
                    "the file beside its bitstream"
                )
        except DeviceError as error:
            raise DeviceError(f"{name}: {error}") from None
    identity = device.identity
    print(f"{name}: protocol version {identity.version}, {identity.clock_khz / 1000:g} MHz")
    for number, (kind, jobs) in enumerate(lanes):
        print(f"lane {number} ({lane_name(kind)}): {jobs} jobs equal the twin's")


@click.command()
@option("--port", metavar="DEV|auto", help="Without one, the virtual board is tested.")
@option("--tailored", metavar="PATH", help="The description of its lanes, if the cache lacks it.")
def selftest(port: str | None, tailored: str | None) -> None:
    """Run known jobs on every lane, and compare the answers with the twin's."""
    from rbmc.engines.device import Device
    from rbmc.engines.ports import resolved
    from rbmc.engines.rtl import virtual_board

    description = arguments.described(None, (), 0, tailored)
    if not port:
        board = virtual_board(_lanes(None, description), _announce, description)
        _test("the virtual board", Device(board))
    for path in resolved([port] if port else [], _announce):
        _test(printable(path), Device.on_port(path))


@click.command()
@arguments.optional_file
@option("--link", type=PATH, required=True, help="Where the port is to appear.")
@arguments.lanes_option
@arguments.overrides_option
@arguments.bits_option
@arguments.tailored_option
def serve(
    file: Path | None,
    link: Path,
    lanes: str | None,
    overrides: list[str],
    bits: int,
    tailored: str | None,
) -> None:
    """Put the virtual board on a pseudo-terminal, for --port PATH, until interrupted.

    With a problem file it has the lane that `--engine rtl` would use for that.
    """
    from rbmc.engines.rtl import serve_virtual_board, virtual_board

    if link.is_symlink() and not link.exists():  # left by a server that was killed
        link.unlink()
    if link.exists():
        raise InputError(f"link: {link} exists; name another path, or remove it")
    if file and not tailored and (kind := _stock_lane(arguments.load_problem(file, overrides))):
        description, lanes = None, f"{kind}={arguments.lane_count(lanes or '1')}"
    else:
        description = arguments.described(file, overrides, bits, tailored)
    mix, stop = _lanes(lanes, description), threading.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: stop.set())
    with writing("link", link):
        serve_virtual_board(virtual_board(mix, _announce, description), link, stop, _announce)


def _stock_lane(problem: "Problem") -> str:
    """Names the kind of stock lane that holds the problem, if there is one."""
    from rbmc.api.options import Options
    from rbmc.api.placement import Placer
    from rbmc.api.preparation import request_of, workload_of
    from rbmc_model.job import lane_name

    options = Options(engine="rtl")
    try:
        return lane_name(
            workload_of(Placer(problem, request_of(options)).stock(options)).program.needs
        )
    except DoesNotFit:
        return ""
