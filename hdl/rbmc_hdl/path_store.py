"""Carries a value from one step of an interleaved path to its next."""

from amaranth import Signal
from amaranth.hdl import ShapeLike

from rbmc_hdl.pipeline import Pipeline, Timed
from rbmc_hdl.primitives import Ram


class PathStore:
    """A path store holds one value for each of `paths` interleaved paths, carried
    from a step to the next.

    A path returns at most once in `period` clocks. `write` checks that the loop is no longer.
    """

    def __init__(self, pipe: Pipeline, shape: ShapeLike, path: Timed, period: int) -> None:
        self._pipe, self._path, self._period = pipe, path, period
        self._value = Signal(shape, reset_less=True)
        self._ram = Ram(len(self._value), 1 << len(path.value))
        pipe.m.submodules += self._ram
        self._read_time = 0

    def read(self, time: int) -> Timed:
        """Returns the stored value, arriving at `time`."""
        self._read_time = time - self._ram.latency
        stored = self._pipe.read(self._ram, self._pipe.at(self._path, self._read_time))
        self._pipe.m.d.comb += self._value.eq(stored.value)
        return Timed(self._value, time)

    def write(self, value: Timed, enable: Timed) -> None:
        """Stores `value` for the current path, if `enable` is set."""
        time, (data, enabled, address) = self._pipe.align(value, enable, self._path)
        if self._pipe.ahead(time - self._read_time) >= self._period or time <= self._read_time:
            raise ValueError(f"a loop of {time - self._read_time + 1} clocks in {self._period}")
        enabled = self._pipe.leaving(Timed(enabled, time)).value
        self._pipe.m.d.comb += self._ram.write(address, data, enabled)
