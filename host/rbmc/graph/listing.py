"""A step graph as back ends take it: its structure, apart from the values of its inputs."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from rbmc.graph.nodes import State, Variate
from rbmc.graph.step_graph import StepGraph
from rbmc.graph.tracing import Traced
from rbmc_model.formats import FloatArray

_LEAVES = ("number", "curve", "table", "variate", "state")


class Structure(NamedTuple):
    """A graph's instructions without its inputs' values. Equal structures share their machine code.

    A slot is the place of an instruction in the list.
    """

    # An operation and the slots of its operands; or a kind of leaf, and which of that kind it is.
    instructions: tuple[tuple[str, tuple[int, ...]], ...]
    moves: tuple[int, ...]  # for each state
    outputs: tuple[int, ...]
    traced: tuple[int, ...]

    def leaves(self, kind: str) -> int:
        return sum(operation == kind for operation, _ in self.instructions)

    def needed_by(self, slots: Iterable[int]) -> list[int]:
        """Returns in order these slots, and all from which they are computed."""
        needed = set(slots)
        for slot, (operation, operands) in reversed(list(enumerate(self.instructions))):
            if slot in needed and operation not in _LEAVES:
                needed.update(operands)
        return sorted(needed)

    def evaluate(
        self,
        slots: Iterable[int],
        leaf: Callable[[str, int], Any],
        operations: Mapping[str, Callable[..., Any]],
    ) -> Iterator[Any]:
        """Yields the values in `slots`, each as soon as the instructions have come to it. They are
        computed with the leaves and operations of one back end."""
        slots, values = list(slots), dict[int, Any]()
        needed = iter(self.needed_by(slots))
        for wanted in slots:
            while wanted not in values:
                operation, operands = self.instructions[slot := next(needed)]
                if operation in _LEAVES:
                    values[slot] = leaf(operation, *operands)
                else:
                    values[slot] = operations[operation](*map(values.__getitem__, operands))
            yield values[wanted]


class Inputs(NamedTuple):
    starts: FloatArray
    numbers: FloatArray
    curves: FloatArray  # as [step, curve]
    tables: list[FloatArray]


class Listing:
    """A step graph, split into its `structure` and the arrays of its inputs."""

    def __init__(self, graph: StepGraph) -> None:
        slots = {node: slot for slot, node in enumerate(graph.nodes)}
        leaves: dict[str, list[Any]] = {kind: [] for kind in _LEAVES}
        instructions = []
        for node in slots:
            operands = tuple(slots[operand] for operand in node.operands)
            if node.operation in leaves:
                operands = (len(leaves[node.operation]),)
                leaves[node.operation].append(node)
            instructions.append((node.operation, operands))
        states: list[State] = leaves["state"]

        self.graph = graph
        self.structure = Structure(
            tuple(instructions),
            tuple(slots[state.moved] for state in states),
            tuple(slots[node] for node in graph.outputs.values()),
            tuple(slots[node] for node in graph.traced),
        )
        self._given = (
            [state.start for state in states],
            *([leaf.value for leaf in leaves[kind]] for kind in ("number", "curve")),
            [table.entries for table in leaves["table"]],
        )
        self.traced = [value for part in self._given for value in part if isinstance(value, Traced)]
        self.starts, self.numbers, self.curves, self.tables = self.inputs()
        self.variates: list[Variate] = leaves["variate"]
        self.noises = list(dict.fromkeys(variate.noise for variate in self.variates))
        for variate in self.variates:
            if variate.first + (graph.steps - 1) * variate.stride >= variate.noise.count:
                raise ValueError("the steps take more variates than their noise has")

    def inputs(self, slots: Sequence[Any] | None = None) -> Inputs:
        """Returns the inputs' values. Traced ones are read from these `slots` of their tape."""
        starts, numbers, curves, tables = (
            [(slots or v.tape.values)[v.slot] if isinstance(v, Traced) else v for v in part]
            for part in self._given
        )
        by_step = np.array(curves).reshape(-1, self.graph.steps).T
        return Inputs(np.array(starts), np.array(numbers), by_step, tables)
