"""A step graph as back ends take it: its structure, apart from the values of its inputs."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from rbmc.graph.nodes import Input, State, Variate
from rbmc.graph.step_graph import StepGraph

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

    def evaluate(
        self,
        slots: Iterable[int],
        leaf: Callable[[str, int], Any],
        operations: Mapping[str, Callable[..., Any]],
    ) -> list[Any]:
        """Returns the values in `slots`, computed with the leaves and operations of one back
        end."""
        slots = list(slots)
        needed = set(slots)
        for slot, (operation, operands) in reversed(list(enumerate(self.instructions))):
            if slot in needed and operation not in _LEAVES:
                needed.update(operands)
        values: dict[int, Any] = {}
        for slot in sorted(needed):
            operation, operands = self.instructions[slot]
            if operation in _LEAVES:
                values[slot] = leaf(operation, *operands)
            else:
                values[slot] = operations[operation](*map(values.__getitem__, operands))
        return [values[slot] for slot in slots]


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
        curves: list[Input] = leaves["curve"]

        self.graph = graph
        self.structure = Structure(
            tuple(instructions),
            tuple(slots[state.moved] for state in states),
            tuple(slots[node] for node in graph.outputs.values()),
            tuple(slots[node] for node in graph.traced),
        )
        self.starts = np.array([state.start for state in states])
        self.numbers = np.array([number.value for number in leaves["number"]])
        # As [step, curve].
        self.curves = np.array([curve.value for curve in curves]).reshape(-1, graph.steps).T
        self.tables = [table.entries for table in leaves["table"]]
        self.variates: list[Variate] = leaves["variate"]
        self.noises = list(dict.fromkeys(variate.noise for variate in self.variates))
        for variate in self.variates:
            if variate.first + (graph.steps - 1) * variate.stride >= variate.noise.count:
                raise ValueError("the steps take more variates than their noise has")
