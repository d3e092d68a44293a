"""Builds datapaths from expressions.

Each value knows its latency, and delays are inserted to match.

A pipeline never stalls and its registers have no reset: validity travels beside the data.

An item is whatever enters in one clock, such as one step of one path. A register is named after the
variable or function that it belongs to, and its time: `slope_t12` holds `slope` for the item that
entered 12 clocks ago.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.hdl import ShapeLike

from rbmc_hdl.naming import name_in_caller
from rbmc_hdl.primitives import Delay, Multiplier, Ram

# Below these, registers are smaller than a ring of RAM.
_FEWEST_DELAY_CLOCKS = 5
_FEWEST_DELAY_BITS = 4


def is_ring(bits: int, clocks: int) -> bool:
    """Returns whether a delay of this size is built as a ring buffer in RAM, not from registers."""
    return clocks >= _FEWEST_DELAY_CLOCKS and bits >= _FEWEST_DELAY_BITS


@dataclass(eq=False)
class Timed:
    """This is a value that is right `time` clocks after its item entered the pipeline."""

    value: Value
    time: int
    taps: dict[int, Value] = field(default_factory=dict, repr=False)  # delayed copies, by time

    def map(self, rewire: Callable[[Value], Value]) -> "Timed":
        """Returns the result of wiring or very light logic, in the same clock."""
        return Timed(rewire(self.value), self.time)


def timed_at(value: Timed | Value, time: int) -> Timed:
    """Returns `value` as Timed.

    A plain value holds still for the whole job, so it is right at any time.
    """
    return value if isinstance(value, Timed) else Timed(value, time)


def named_by_field(record: Any) -> Any:
    """Names the registers in a named tuple of Timed values after their fields, and returns it."""
    for name, timed in record._asdict().items():
        if isinstance(timed, Timed) and isinstance(timed.value, Signal):
            timed.value.name = f"{name}_t{timed.time}"
    return record


class Pipeline:
    """A pipeline takes an item every clock, and adds its registers and hard blocks
    to the module `m`."""

    ram_latency = Ram.latency

    def __init__(self, m: Module) -> None:
        self.m = m

    def leaving(self, timed: Timed) -> Timed:
        """Returns `timed` for one clock of each item, once all else has settled,
        and zero otherwise."""
        return timed

    def ahead(self, clocks: int) -> int:
        """Returns how many items enter within `clocks` of another."""
        return clocks

    def _register(self, value: Value, name: str) -> Signal:
        register = Signal(value.shape(), reset_less=True, name=name)
        self.m.d.sync += register.eq(value)
        return register

    def at(self, timed: Timed, time: int) -> Timed:
        """Returns `timed`, delayed until `time`. All users of a value share one delay line."""
        if time < timed.time:
            raise ValueError(f"a value of clock {timed.time} is needed at clock {time}")
        taps = timed.taps
        taps.setdefault(timed.time, timed.value)
        name = timed.value.name if isinstance(timed.value, Signal) else f"{name_in_caller()}_input"
        name = name.removesuffix(f"_t{timed.time}")
        while (now := max(tap for tap in taps if tap <= time)) < time:
            value, gap = taps[now], min(time - now, Delay.longest)
            if is_ring(len(value), gap):
                delay = Delay(value.shape(), gap)
                self.m.submodules += delay
                self.m.d.comb += delay.input.eq(value)
                taps[now + gap] = delay.output
            else:
                taps[now + 1] = self._register(value, f"{name}_t{now + 1}")
        return Timed(taps[time], time, taps)

    def align(self, *inputs: Timed) -> tuple[int, list[Value]]:
        """Delays the inputs to the time of the latest. Returns that time, and their values."""
        time = max(timed.time for timed in inputs)
        return time, [self.at(timed, time).value for timed in inputs]

    def join(self, *inputs: Timed) -> Timed:
        """Returns the aligned inputs side by side, the first at the low end."""
        time, values = self.align(*inputs)
        return Timed(Cat(values), time)

    def stage(self, logic: Callable[..., Value], *inputs: Timed) -> Timed:
        """Returns `logic` of the aligned inputs, a clock later."""
        time, values = self.align(*inputs)
        return Timed(self._register(logic(*values), f"{name_in_caller()}_t{time + 1}"), time + 1)

    def total(self, terms: Sequence[Timed]) -> Timed:
        """Sums the terms exactly, by a tree of adders with a clock for each level."""
        waiting = list(terms)
        while len(waiting) > 1:
            waiting = [*waiting[2:], self.stage(lambda a, b: a + b, *waiting[:2])]
        return waiting[0]

    def multiply(self, a: Timed, b: Timed) -> Timed:
        """Returns the exact product of two signed operands, `Multiplier.latency` clocks later."""
        time, (a_value, b_value) = self.align(a, b)
        multiplier = Multiplier()
        self.m.submodules += multiplier
        self.m.d.comb += [multiplier.a.eq(a_value), multiplier.b.eq(b_value)]
        return Timed(multiplier.product, time + multiplier.latency)

    def registered(self, value: Value) -> Value:
        """Returns a register for logic whose inputs hold still long before the result is used."""
        return self._register(value, name_in_caller())

    def driver(self, value: Value) -> Value:
        """Returns a one-bit register for one group of loads, which synthesis will
        not merge with its copies."""
        register = Signal(reset_less=True, attrs={"keep": 1}, name=name_in_caller())
        self.m.d.sync += register.eq(value)
        return register

    def earlier(self, timed: Timed, items: int) -> Timed:
        """Returns the value that `timed` had for the item that entered `items` before this one."""
        return Timed(self.after(timed, items).value, timed.time)

    def recurring(
        self, shape: ShapeLike, time: int, items: int, update: Callable[[Timed], Timed]
    ) -> Timed:
        """Builds a feedback loop.

        At `time`, `update` gets its result for the item `items` before.
        """
        before = Signal(shape)
        result = update(Timed(before, time))
        self.m.d.comb += before.eq(self.at(result, time + items).value)
        return result

    def after(self, timed: Timed, clocks: int) -> Timed:
        """Delays a value by exactly `clocks`, also in a serial pipeline."""
        return Pipeline.at(self, timed, timed.time + clocks)

    def shift_right(self, timed: Timed, amount: Timed | Value) -> Timed:
        """Shifts by a variable amount, in two clocks."""

        def shift(timed: Timed, part: Callable[[Value], Value]) -> Timed:
            now = timed_at(amount, timed.time)
            return self.stage(lambda value, amount: value >> part(amount), timed, now)

        return shift(shift(timed, lambda n: n[2:].shift_left(2)), lambda n: n[:2])

    def read(self, ram: Ram, address: Timed) -> Timed:
        """Returns the word of `ram` at `address`, `ram_latency` clocks later."""
        self.m.d.comb += ram.read_address.eq(address.value)
        return Timed(ram.read_data, address.time + self.ram_latency)


class SerialPipeline(Pipeline):
    """A serial pipeline takes an item every `clocks`, and holds it until it is through. Values then
    need no delay lines, and RAMs may be slow: the same datapath fits a much smaller chip."""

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
