"""A step graph: how states start, how one step moves them, and what they pay at the end."""

from collections.abc import Callable, Hashable, Iterable, Mapping, MutableMapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from rbmc.graph.nodes import Node, State, Value, as_node
from rbmc_model.formats import FloatArray


def in_order(roots: Iterable[Node], through_states: bool = False) -> list[Node]:
    """Lists the nodes that `roots` need, each after its operands. With `through_states`, the list
    also has the nodes that move the states among them."""
    ordered: dict[Node, None] = {}
    queue = list(roots)
    for root in queue:
        stack = [root]  # a long product is deeper than Python's own stack
        while stack:
            if missing := [operand for operand in stack[-1].operands if operand not in ordered]:
                stack += reversed(missing)
            elif (node := stack.pop()) not in ordered:
                ordered[node] = None
                if through_states and isinstance(node, State):
                    queue.append(node.moved)
    return list(ordered)


def rebuilt(
    roots: Iterable[Node], leaf: Callable[[Any], Node], done: MutableMapping[Node, Node]
) -> None:
    """Adds to `done` a copy of each node that `roots` need, with the leaves that `leaf` gives."""
    for node in in_order(roots):
        if node not in done:
            operands = (done[operand] for operand in node.operands)
            done[node] = Node(node.operation, *operands) if node.operands else leaf(node)


@dataclass(eq=False)
class StepGraph:
    """The named outputs of a path of `steps` steps, and through them its states and their moves."""

    steps: int
    outputs: Mapping[Hashable, Value]  # of states and numbers alone
    # What is written down on every step. Each node of a trace gives a row.
    traces: Mapping[Hashable, tuple[Value, ...]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.outputs = {name: as_node(value) for name, value in self.outputs.items()}
        self.traces = {name: tuple(map(as_node, row)) for name, row in self.traces.items()}
        if any(node.operation in ("variate", "curve") for node in in_order(self.outputs.values())):
            raise ValueError("an output cannot use what belongs to one step; keep it in a state")

    @property
    def traced(self) -> list[Node]:
        return [node for nodes in self.traces.values() for node in nodes]

    @cached_property
    def nodes(self) -> list[Node]:
        return in_order([*self.outputs.values(), *self.traced], through_states=True)

    @property
    def states(self) -> list[State]:
        return [node for node in self.nodes if isinstance(node, State)]

    def with_outputs(self, outputs: Mapping[Hashable, Value]) -> "StepGraph":
        return StepGraph(self.steps, outputs, self.traces)

    def mapped(self, copy_of: Callable[[Node], Node]) -> "StepGraph":
        """Returns the graph whose outputs and traces are the copies of this one's."""
        outputs = {name: copy_of(node) for name, node in self.outputs.items()}
        traces = {name: tuple(map(copy_of, nodes)) for name, nodes in self.traces.items()}
        return StepGraph(self.steps, outputs, traces)

    def split_traces(self, rows: FloatArray) -> dict[Hashable, FloatArray]:
        """Returns each trace as [row, path], from all that was recorded as [step, node, path]."""
        traces, first = {}, 0
        for name, nodes in self.traces.items():
            traces[name] = rows[:, first : first + len(nodes)].reshape(-1, rows.shape[2])
            first += len(nodes)
        return traces
