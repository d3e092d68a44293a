"""The ports of the attached boards, for which `auto` stands."""

from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial

from rbmc.engines.bridges import BRIDGES, BridgePort, bridge_ports, real_port
from rbmc.engines.device import Device
from rbmc.errors import DeviceError, printable

AUTO = "auto"


def resolved(
    ports: Iterable[str], warn: Callable[[str], None], baud: int | None = None
) -> list[str]:
    """`ports`, each once, with the attached boards in place of `AUTO`. `warn` hears of those that
    look like a board and are left out."""
    ports = list(ports)
    named = [port for port in ports if port != AUTO]
    attached = _attached(named, warn, baud) if AUTO in ports else []
    distinct: dict[str, str] = {}
    for port in ports:
        for path in attached if port == AUTO else [port]:
            distinct.setdefault(real_port(path), path)
    return list(distinct.values())


def possible_boards(ports: Sequence[BridgePort]) -> list[BridgePort]:
    """Keeps the ports that are a board's UART, or may be, each once."""
    distinct: dict[str, BridgePort] = {}
    for port in ports:
        if port.is_uart or port.channel is None:
            distinct.setdefault(real_port(port.path), port)
    return list(distinct.values())


def greeted(ports: Sequence[BridgePort], baud: int | None = None) -> list[Device | DeviceError]:
    """Tries each port, and returns the device that answered, closed again, or why none did."""
    with ThreadPoolExecutor(len(ports) or 1) as pool:  # a silent port takes seconds
        return list(pool.map(partial(_greet, baud=baud), ports))


def why_no_board(ports: Sequence[BridgePort]) -> str:
    """Explains to a user why none of `ports` is a possible board."""
    if ports:
        paths = ", ".join(port.path for port in ports)
        return (
            f"only channels that are not a board's UART have a port ({paths}); "
            "unplug the board, and plug it in again"
        )
    ids = ", ".join(map(str, BRIDGES))
    return (
        f"no serial port has a board's USB id ({ids}); "
        "plug a board in, with a cable that carries data"
    )


def _greet(port: BridgePort, baud: int | None) -> Device | DeviceError:
    if not port.is_uart:
        return DeviceError(
            f"{port.path}: the system does not tell whether this is the UART or the JTAG channel; "
            f"give --port the port of USB interface {port.bridge.uart}, counted from 0"
        )
    try:
        device = Device.on_port(port.path, baud)
    except DeviceError as error:
        return error
    device.close()
    return device


def _attached(named: Sequence[str], warn: Callable[[str], None], baud: int | None) -> list[str]:
    """Finds the boards that answer, other than those that are named anyway."""
    ports = bridge_ports()
    if not (possible := possible_boards(ports)):
        raise DeviceError(printable(f"no board was found: {why_no_board(ports)}"))
    taken = set(map(real_port, named))
    others = [port for port in possible if real_port(port.path) not in taken]
    answers = dict(zip(others, greeted(others, baud), strict=True))
    failures = [printable(error) for error in answers.values() if isinstance(error, DeviceError)]
    if len(failures) == len(possible):
        separator = " " if len(failures) == 1 else "\n  "
        raise DeviceError(separator.join(["no board was found:", *failures]))
    for failure in failures:
        warn(f"left out {failure}")
    return [port.path for port, answer in answers.items() if not isinstance(answer, DeviceError)]
