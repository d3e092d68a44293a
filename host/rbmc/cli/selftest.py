"""The command that tests a board."""

from contextlib import closing
from typing import TYPE_CHECKING

import click

from rbmc.cli import arguments
from rbmc.cli.arguments import option
from rbmc.cli.virtual import announce, virtual_lanes
from rbmc.errors import DeviceError, printable

if TYPE_CHECKING:
    from rbmc.engines.device import Device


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
@option("--port", metavar=arguments.PORT_FORMS, help="Without one, the virtual board is tested.")
@option("--tailored", metavar="PATH", help="The description of its lanes, if the cache lacks it.")
@arguments.baud_option
def selftest(port: str | None, baud: int | None, tailored: str | None) -> None:
    """Run known jobs on every lane, and compare the answers with the twin's."""
    from rbmc.engines.device import Device
    from rbmc.engines.ports import resolved
    from rbmc.engines.rtl import virtual_board

    description = arguments.described(None, (), 0, tailored)
    if not port:
        board = virtual_board(virtual_lanes(None, description), announce, description)
        _test("the virtual board", Device(board))
    for path in resolved([port] if port else [], announce, baud):
        _test(printable(path), Device.on_port(path, baud))
