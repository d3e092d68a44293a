"""Turns a list of operations into a pipeline."""

from collections.abc import Callable, Collection, Mapping, Sequence

from amaranth import Const, Shape, Signal
from amaranth.lib import data

from rbmc_hdl.pipeline import Pipeline, Timed
from rbmc_hdl.tailored import operations
from rbmc_hdl.tailored.schedule import schedule, still_slots
from rbmc_hdl.tailored.sharing import SHARED_LATENCY, SharedMultipliers, staggered
from rbmc_hdl.tailored.tables import READ_LATENCY, Tables
from rbmc_model.tailored.circuit import Circuit, Op
from rbmc_model.tailored.drafting import LATENCIES


def shape_of(op: Op) -> Shape:
    return Shape(op.bits, signed=op.low < 0)


def factor_bits(ops: Sequence[Op]) -> dict[int, list[int]]:
    """Returns the widths of each product's factors by its slot, the smaller first."""
    products = ((slot, op) for slot, op in enumerate(ops) if op.name == "multiply")
    return {slot: sorted(ops[factor].bits for factor in op.operands) for slot, op in products}


class Datapath:
    """A datapath schedules and builds the operations of a step or of a payoff.

    Each result is as wide as its operation's bounds need, and takes the clocks in `latencies`. The
    products in the slots `in_logic` take no hard multiplier. If a path enters only every `interval`
    clocks, so many of the others share one.
    """

    def __init__(
        self, circuit: Circuit, ops: Sequence[Op], in_logic: Collection[int], interval: int
    ) -> None:
        self._circuit, self.ops, self._in_logic = circuit, ops, in_logic
        self.interval, self._still = interval, still_slots(ops)
        hard = (slot for slot in factor_bits(ops) if slot not in in_logic)
        self._shared = list(hard) if interval > 1 else []
        self.latencies = [
            READ_LATENCY if op.name == "read" else LATENCIES.get(op.name, 0) for op in ops
        ]
        for slot, (narrower, _) in factor_bits(ops).items():
            soft = operations.logic_product_latency(narrower)
            self.latencies[slot] = soft if slot in in_logic else operations.PRODUCT_LATENCY
        for slot in self._shared:
            self.latencies[slot] = SHARED_LATENCY

    def starts(
        self, arrivals: Mapping[int, int], loops: Sequence[tuple[int, int, int]] = ()
    ) -> list[int]:
        """Returns the clock at which each operation starts.

        The arguments are those of `schedule`.
        """
        if self._shared:  # each first gets the time to wait for any of its multiplier's clocks
            waits = dict.fromkeys(self._shared, self.interval - 1)
            padded = [clocks + waits.get(slot, 0) for slot, clocks in enumerate(self.latencies)]
            starts = schedule(self.ops, padded, arrivals, loops)
            arrivals = {**arrivals, **staggered({n: starts[n] for n in waits}, self.interval)}
        return schedule(self.ops, self.latencies, arrivals, loops)

    def held(self, starts: Sequence[int], loops: Sequence[tuple[int, int, int]] = ()) -> list[int]:
        """Returns for how many clocks each slot is delayed."""
        held = [0] * len(self.ops)
        uses = [(user, slot, 0) for user, op in enumerate(self.ops) for slot in op.operands]
        for user, slot, lag in [*uses, *loops]:
            wait = starts[user] + lag - starts[slot] - self.latencies[slot]
            held[slot] = max(held[slot], wait * (slot not in self._still))
        return held

    def build(
        self,
        pipe: Pipeline,
        port: data.View,
        advance: Timed,
        starts: Sequence[int],
        leaf: Callable[[Op, int], Timed],
    ) -> Callable[[int, int], Timed]:
        """Adds the operations to `pipe`, and returns a function that gives any slot
        at any later time.

        `port` loads the tables, and `advance` pulses for each path. `leaf` supplies a random word,
        the step's number or a state.
        """
        multipliers = SharedMultipliers(pipe, advance, self.interval)
        tables, values = Tables(pipe, self._circuit, self.ops, port), list[Timed]()

        def at(slot: int, time: int) -> Timed:
            result = values[slot]
            return Timed(result.value, time) if slot in self._still else pipe.at(result, time)

        for slot, (op, start) in enumerate(zip(self.ops, starts, strict=True)):
            operands = [at(operand, start) for operand in op.operands]
            if slot in self._shared:
                result = multipliers.product(*operands)
            else:
                result = self._result(pipe, tables, slot, start, operands) or leaf(op, start)
            assert result.time == start + self.latencies[slot], op
            value = Signal(shape_of(op), name=op.name)
            pipe.m.d.comb += value.eq(result.value)
            values.append(Timed(value, result.time))
        multipliers.connect()
        return at

    def _result(
        self, pipe: Pipeline, tables: Tables, slot: int, start: int, operands: list[Timed]
    ) -> Timed | None:
        name, _, fixed, *_ = self.ops[slot]
        if name in operations.WIRES:
            return Timed(operations.WIRES[name](operands[0].value, *fixed), start)
        if name in operations.STAGES:
            return operations.STAGES[name](pipe, *operands, *fixed)
        match name:
            case "constant":
                return Timed(Const(fixed[0]), start)
            case "register":
                return Timed(tables.register(fixed[0]), start)
            case "read":
                return tables.read(fixed[0], *operands)
            case "multiply":
                if slot in self._in_logic:
                    return operations.logic_product(pipe, *operands)
                return operations.hard_product(pipe, *operands)
        return None
