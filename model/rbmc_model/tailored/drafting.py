"""Writes a circuit, one operation at a time."""

from collections.abc import Sequence

from rbmc_model.formats import INTERLEAVE
from rbmc_model.lfsr import REGISTERS
from rbmc_model.tailored.arithmetic import bounds_of
from rbmc_model.tailored.circuit import Circuit, Op, StateRegister, TableShape

WIDEST = 62  # bits of a value, as the golden model and the twin have 64
# The most clocks that the gateware may take for an operation. The others are wires.
LATENCIES = dict.fromkeys(("state", "add", "subtract", "select", "below", "above", "clip"), 1) | {
    "minimum": 2,
    "maximum": 2,
    "float": 4,
    "read": 4,
    "multiply": 5,
}


class Draft:
    """A draft is a list of operations, in which none stands twice."""

    def __init__(self) -> None:
        self.ops: list[Op] = []
        self.ready: list[int] = []  # the clocks that each takes from the leaves, at most
        self._slots: dict[Op, int] = {}

    def add(self, name: str, *operands: int, fixed: Sequence[int] = ()) -> int:
        """Adds an operation unless it is there already, and returns its slot."""
        bounds = [(self.ops[slot].low, self.ops[slot].high) for slot in operands]
        op = Op(name, operands, tuple(map(int, fixed)), *bounds_of(name, bounds, fixed))
        if op.bits > WIDEST:
            raise OverflowError(f"'{name}' has a result of {op.bits} bits")
        if op not in self._slots:
            self._slots[op] = len(self.ops)
            self.ops.append(op)
            latest = max((self.ready[slot] for slot in operands), default=0)
            self.ready.append(latest + LATENCIES.get(name, 0))
        return self._slots[op]

    def constant(self, value: int) -> int:
        return self.add("constant", fixed=[value])


def _loops_close(step: Sequence[Op], states: Sequence[StateRegister], interleave: int) -> bool:
    """Returns whether each state can be ready when its path has its next turn. They need not be
    read at the same clock, so only cycles count."""
    reads = [0] * len(states)
    for _ in range(len(states) + 1):
        ready: list[int] = []
        for op in step:
            start = reads[op.fixed[0]] if op.name == "state" else 0
            latest = max((ready[slot] for slot in op.operands), default=start)
            ready.append(latest + LATENCIES.get(op.name, 0))
        earlier, reads = reads, [max(ready[state.moved] - interleave, 0) for state in states]
        if reads == earlier:
            return True
    return False


def circuit_of(
    step: Draft,
    states: Sequence[StateRegister],
    payoff: Draft,
    outputs: Sequence[int],
    overflowed: int,
    tables: Sequence[TableShape],
) -> Circuit:
    """Returns the circuit with the fewest interleaved paths that hide the step's
    latency and its seeding."""
    seeds = len(REGISTERS) * sum(op.name == "word" for op in step.ops)
    interleave = INTERLEAVE
    while interleave < seeds or not _loops_close(step.ops, states, interleave):
        interleave *= 2
    parts = (tuple(step.ops), tuple(states), tuple(payoff.ops), tuple(outputs))
    return Circuit(*parts, overflowed, tuple(tables), interleave)
