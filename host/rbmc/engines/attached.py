"""The boards on a run's ports."""

from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing

from rbmc.backends.lanes import LaneProgram
from rbmc.backends.tailored.description import Description, remembered
from rbmc.engines.device import Device
from rbmc.engines.ports import resolved
from rbmc.errors import DoesNotFit
from rbmc_model.tailored.circuit import name_of


class Attached:
    """The boards on a run's ports. They are opened when first needed, and again after `take`."""

    def __init__(
        self,
        ports: Sequence[str],
        warn: Callable[[str], None],
        baud: int | None = None,
        lends: bool = False,
    ) -> None:
        """If it only `lends` its boards, they stay open from run to run, and so does the host's
        copy of their tables."""
        self._baud, self.lends = baud, lends
        self._ports, self._warn, self._open = ports, warn, dict[str, Device]()

    @property
    def devices(self) -> dict[str, Device]:
        if not self._open:
            self._ports = resolved(self._ports, self._warn, self._baud)
            with ExitStack() as on_failure:
                self._open = {
                    port: on_failure.enter_context(closing(Device.on_port(port, self._baud)))
                    for port in self._ports
                }
                on_failure.pop_all()
        return self._open

    @property
    def is_busy(self) -> bool:
        return any(device.unfinished for device in self._open.values())

    def stock_first(self) -> list[str]:
        """The ports, those of boards with stock lanes before the others."""
        return sorted(self.devices, key=lambda port: self.devices[port].digest is not None)

    def description(self, port: str) -> Description | None:
        """Describes the board's lanes, if they are tailored."""
        if (digest := self.devices[port].digest) is None:
            return None
        if description := remembered(digest):
            return description
        raise DoesNotFit(
            f"{port} has tailored lanes whose description {name_of(digest)} is not in the cache; "
            "give --tailored the file beside its bitstream"
        )

    def why_not(self, program: LaneProgram) -> dict[str, str]:
        """For each board that does not hold the program, the reason."""
        reasons = ((port, device.why_not(program)) for port, device in self.devices.items())
        return {port: f"{port}: {reason}" for port, reason in reasons if reason}

    def holding(self, program: LaneProgram) -> dict[str, Device]:
        others = self.why_not(program)
        return {port: device for port, device in self.devices.items() if port not in others}

    def take(self, program: LaneProgram) -> dict[str, Device]:
        """Hands over the boards that hold the program, for the caller to close, and closes the
        rest; or lends them."""
        taken = self.holding(program)
        if self.lends:
            return taken
        self._open = {port: device for port, device in self._open.items() if port not in taken}
        self.close()
        return taken

    def close(self) -> None:
        while self._open:
            self._open.popitem()[1].close()
