"""Datapaths written as expressions. Each value knows its latency, and delays are inserted to match.

A pipeline never stalls and its registers have no reset: validity travels beside the data.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.hdl import ShapeLike

from rbmc_hdl.primitives import Delay, Multiplier, Ram

# Below these, registers are smaller than a ring of RAM.
_FEWEST_DELAY_CLOCKS = 5
_FEWEST_DELAY_BITS = 4


def is_ring(bits: int, clocks: int) -> bool:
    return clocks >= _FEWEST_DELAY_CLOCKS and bits >= _FEWEST_DELAY_BITS


@dataclass(eq=False)
class Timed:
    """A value that is right `time` clocks after its item entered the pipeline."""

    value: Value
    time: int
    taps: dict[int, Value] = field(default_factory=dict, repr=False)  # delayed copies, by time

    def map(self, rewire: Callable[[Value], Value]) -> "Timed":
        """The result of wiring or very light logic, in the same clock."""
        return Timed(rewire(self.value), self.time)


def timed_at(value: Timed | Value, time: int) -> Timed:
    """A value that is not Timed holds still for the whole job, so it is right at any time."""
    return value if isinstance(value, Timed) else Timed(value, time)


class Pipeline:
    """Takes an item every clock."""

    ram_latency = Ram.latency

    def __init__(self, m: Module) -> None:
        self.m = m

    def leaving(self, timed: Timed) -> Timed:
        """`timed` for one clock of each item, once all else has settled, and zero otherwise."""
        return timed

    def ahead(self, clocks: int) -> int:
        """How many items enter within `clocks` of another."""
        return clocks

    def _register(self, value: Value, time: int) -> Timed:
        register = Signal(value.shape(), reset_less=True, name=f"stage{time}")
        self.m.d.sync += register.eq(value)
        return Timed(register, time + 1)

    def at(self, timed: Timed, time: int) -> Timed:
        """`timed`, delayed. All users of a value share one delay line."""
        if time < timed.time:
            raise ValueError(f"a value of clock {timed.time} is needed at clock {time}")
        taps = timed.taps
        taps.setdefault(timed.time, timed.value)
        while (now := max(tap for tap in taps if tap <= time)) < time:
            value, gap = taps[now], min(time - now, Delay.longest)
            if is_ring(len(value), gap):
                delay = Delay(value.shape(), gap)
                self.m.submodules += delay
                self.m.d.comb += delay.input.eq(value)
                taps[now + gap] = delay.output
            else:
                taps[now + 1] = self._register(value, now).value
        return Timed(taps[time], time, taps)

    def align(self, *inputs: Timed) -> tuple[int, list[Value]]:
        time = max(timed.time for timed in inputs)
        return time, [self.at(timed, time).value for timed in inputs]

    def join(self, *inputs: Timed) -> Timed:
        """The aligned inputs side by side, the first at the low end."""
        time, values = self.align(*inputs)
        return Timed(Cat(values), time)

    def stage(self, logic: Callable[..., Value], *inputs: Timed) -> Timed:
        """`logic` of the aligned inputs, registered."""
        time, values = self.align(*inputs)
        return self._register(logic(*values), time)

    def total(self, terms: Sequence[Timed]) -> Timed:
        """By a tree of adders."""
        waiting = list(terms)
        while len(waiting) > 1:
            waiting = [*waiting[2:], self.stage(lambda a, b: a + b, *waiting[:2])]
        return waiting[0]

    def multiply(self, a: Timed, b: Timed) -> Timed:
        time, (a_value, b_value) = self.align(a, b)
        multiplier = Multiplier()
        self.m.submodules += multiplier
        self.m.d.comb += [multiplier.a.eq(a_value), multiplier.b.eq(b_value)]
        return Timed(multiplier.product, time + multiplier.latency)

    def registered(self, value: Value) -> Value:
        """A register for logic whose inputs hold still long before the result is used."""
        return self._register(value, 0).value

    def driver(self, value: Value) -> Value:
        """A register for one group of loads, which synthesis will not merge with its likes."""
        register = Signal(reset_less=True, attrs={"keep": 1})
        self.m.d.sync += register.eq(value)
        return register

    def earlier(self, timed: Timed, items: int) -> Timed:
        """What the item had that entered so many before this one."""
        return Timed(self.after(timed, items).value, timed.time)

    def recurring(
        self, shape: ShapeLike, time: int, items: int, update: Callable[[Timed], Timed]
    ) -> Timed:
        """The `update` of its own result for the item so many before, which it gets at `time`."""
        before = Signal(shape)
        result = update(Timed(before, time))
        self.m.d.comb += before.eq(self.at(result, time + items).value)
        return result

    def after(self, timed: Timed, clocks: int) -> Timed:
        """A true delay, also in a serial pipeline."""
        return Pipeline.at(self, timed, timed.time + clocks)

    def shift_right(self, timed: Timed, amount: Timed | Value) -> Timed:
        """A barrel shift in two stages."""

        def shift(timed: Timed, part: Callable[[Value], Value]) -> Timed:
            now = timed_at(amount, timed.time)
            return self.stage(lambda value, amount: value >> part(amount), timed, now)

        return shift(shift(timed, lambda n: n[2:].shift_left(2)), lambda n: n[:2])

    def read(self, ram: Ram, address: Timed) -> Timed:
        self.m.d.comb += ram.read_address.eq(address.value)
        return Timed(ram.read_data, address.time + self.ram_latency)


class SerialPipeline(Pipeline):
    """Takes an item every `clocks`, and holds it until it is through. Values then need no delay
    lines, and RAMs may be slow: the same datapath fits a much smaller chip."""

    ram_latency = 8

    def __init__(self, m: Module, clocks: int, restart: Value) -> None:
        super().__init__(m)
        self._clocks = clocks
        clock = Signal(range(clocks), reset_less=True)
        m.d.sync += clock.eq(Mux(restart | (clock == clocks - 1), 0, clock + 1))
        self._leaves = self.registered((clock == clocks - 2) & ~restart)

    def leaving(self, timed: Timed) -> Timed:
        if timed.time >= self._clocks:
            raise ValueError(f"a value takes {timed.time} clocks, and an item has {self._clocks}")
        return timed.map(lambda value: Mux(self._leaves, value, 0))

    def ahead(self, clocks: int) -> int:
        return 0

    def at(self, timed: Timed, time: int) -> Timed:
        return Timed(timed.value, max(time, timed.time))


class PathStore:
    """One value for each of `paths` interleaved paths, carried from a step to the next.

    A path returns at most once in `period` clocks. `write` checks that the loop is no longer.
    """

    def __init__(self, pipe: Pipeline, shape: ShapeLike, path: Timed, period: int) -> None:
        self._pipe, self._path, self._period = pipe, path, period
        self._value = Signal(shape, reset_less=True)
        self._ram = Ram(len(self._value), 1 << len(path.value))
        pipe.m.submodules += self._ram
        self._read_time = 0

    def read(self, time: int) -> Timed:
        """The stored value, arriving at `time`."""
        self._read_time = time - self._ram.latency
        stored = self._pipe.read(self._ram, self._pipe.at(self._path, self._read_time))
        self._pipe.m.d.comb += self._value.eq(stored.value)
        return Timed(self._value, time)

    def write(self, value: Timed, enable: Timed) -> None:
        time, (data, enabled, address) = self._pipe.align(value, enable, self._path)
        if self._pipe.ahead(time - self._read_time) >= self._period or time <= self._read_time:
            raise ValueError(f"a loop of {time - self._read_time + 1} clocks in {self._period}")
        self._pipe.m.d.comb += [
            self._ram.write_address.eq(address),
            self._ram.write_data.eq(data),
            self._ram.write_enable.eq(self._pipe.leaving(Timed(enabled, time)).value),
        ]
