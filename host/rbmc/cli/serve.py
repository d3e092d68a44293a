"""The command that lets other programs or machines reach a board."""

import ipaddress
import signal
import threading
from collections.abc import Callable
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING

import click

from rbmc.cli import arguments
from rbmc.cli.arguments import option, writing
from rbmc.cli.virtual import announce, virtual_lanes
from rbmc.errors import DeviceError, DoesNotFit, InputError

if TYPE_CHECKING:
    from rbmc.engines.serving import Endpoint
    from rbmc.engines.transports import Transport
    from rbmc.problem.definition import Problem


@click.command()
@arguments.optional_file
@option(
    "--link",
    metavar="PATH|uio:PATH",
    help="Where the board is to appear: as a serial port, or as a file with a core's registers.",
)
@option(
    "--listen",
    metavar="[HOST:]PORT",
    help="Instead, on this TCP port: of the loopback address, unless a HOST is given.",
)
@option("--port", metavar=arguments.PORT_FORMS, help="Serve this board, not the virtual one.")
@arguments.baud_option
@arguments.lanes_option
@arguments.overrides_option
@arguments.bits_option
@arguments.tailored_option
def serve(
    file: Path | None,
    link: str | None,
    listen: str | None,
    port: str | None,
    baud: int | None,
    lanes: str | None,
    overrides: list[str],
    bits: int,
    tailored: str | None,
) -> None:
    """Serve the virtual board or an attached one, for another rbmc's --port, until interrupted.

    With a problem file, the virtual board has the lane that `--engine rtl` would use for that.
    """
    from rbmc.engines.rtl import virtual_board
    from rbmc.engines.serving import relay

    open_endpoint, stop = _endpoint(link, listen), threading.Event()
    if port:
        if file or lanes or overrides or tailored:
            raise InputError("port: an attached board has its lanes already; give nothing for them")
        board, is_resting = _attached(port, baud), lambda: False
    else:
        if file and not tailored and (kind := _stock_lane(arguments.load_problem(file, overrides))):
            description, lanes = None, f"{kind}={arguments.lane_count(lanes or '1')}"
        else:
            description = arguments.described(file, overrides, bits, tailored)
        board = virtual = virtual_board(virtual_lanes(lanes, description), announce, description)
        is_resting = virtual.is_resting
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: stop.set())
    with closing(board), closing(open_endpoint()) as endpoint:
        announce(f"serving on {endpoint.name}")
        relay(board, endpoint, stop, is_resting)


def _endpoint(link: str | None, listen: str | None) -> Callable[[], "Endpoint"]:
    """Checks where the board is to appear, and returns the function that puts it there."""
    from rbmc.engines.transports import mapped, tcp

    if (link is None) == (listen is None):
        raise InputError("link and listen: give one of the two")
    if link is None or link.startswith(tcp.SCHEME):
        address = tcp.parse_address("listen", link or listen or "")

        def listener() -> "Endpoint":
            opened = tcp.Listener(address)
            if not ipaddress.ip_address(opened.host).is_loopback:
                announce("the link has no authentication: whoever reaches it can use the board")
            return opened

        return listener
    path = Path(link.removeprefix(mapped.SCHEME))
    if path.is_symlink() and not path.exists():  # left by a server that was killed
        path.unlink()
    if path.exists():
        raise InputError(f"link: {path} exists; name another path, or remove it")

    def in_file_system() -> "Endpoint":
        from rbmc.engines.transports.terminal import Terminal

        with writing("link", path):
            return mapped.MappedFile(path) if link.startswith(mapped.SCHEME) else Terminal(path)

    return in_file_system


def _attached(port: str, baud: int | None) -> "Transport":
    from rbmc.engines.ports import resolved
    from rbmc.engines.transports import open_port

    path, *others = resolved([port], announce, baud)
    if others:
        raise InputError(f"port: several boards are attached; name {' or '.join([path, *others])}")
    try:
        return open_port(path, baud)
    except DeviceError as error:
        raise DeviceError(f"{path}: {error}") from None


def _stock_lane(problem: "Problem") -> str:
    """Names the kind of stock lane that holds the problem, if there is one."""
    from rbmc.api.options import Options
    from rbmc.api.placement import Placer
    from rbmc.api.preparation import request_of, workload_of
    from rbmc.api.tuning import tuned_for
    from rbmc_model.job import lane_name

    options, problem = Options(engine="rtl"), tuned_for(problem, Options())
    try:
        return lane_name(
            workload_of(Placer(problem, request_of(options)).stock(options)).program.needs
        )
    except DoesNotFit:
        return ""
