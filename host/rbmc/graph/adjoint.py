"""Differentiates a step graph by its traced inputs, in reverse mode.

After a path's steps, its adjoint states take them again from the last to the first. On the way, the
derivative by each input is added to that input's row of a tally.
"""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from typing import NamedTuple, cast

import numpy as np

from rbmc.graph.nodes import SIMPLE_POWERS, Input, Node, State, Table, Value, is_number, where
from rbmc.graph.partials import CHOICES, FLAT, PARTIALS
from rbmc.graph.step_graph import StepGraph, in_order, rebuilt
from rbmc.graph.tracing import Traced

# These may be infinite or NaN on a path that then takes another branch.
_SINGULAR = {"divide", "sqrt", "log", "power", "tan", "arcsin", "arccos"} | {
    name for exponent, name in SIMPLE_POWERS.items() if exponent < 0 or exponent % 1
}

_Tally = tuple[Value, Value]  # what is added, and to which row


class Sections(NamedTuple):
    """An adjoint graph's outputs are its adjoint states, their values at the path's end, the
    tallies at that end, and those at its start. Its traces are the tallies of each step."""

    adjoints: int
    tallies_at_end: int


class Rows(NamedTuple):
    """The rows of one output: its value, and then the entries of these inputs."""

    first: int
    stop: int
    inputs: list[Traced]


class Adjoint(NamedTuple):
    graph: StepGraph
    sections: Sections
    rows: list[Rows]


def _given(leaf: Node) -> Value:
    """Returns a leaf's value, its entries, or its start."""
    if isinstance(leaf, State):
        return leaf.start
    return leaf.entries if isinstance(leaf, Table) else getattr(leaf, "value", None)


def _active(graph: StepGraph) -> set[Node]:
    """Returns the nodes that change smoothly with some traced input."""
    active = {node for node in graph.nodes if isinstance(_given(node), Traced)}
    while True:
        count = len(active)
        for node in graph.nodes:
            sources = [node.moved] if isinstance(node, State) else node.operands
            if node.operation not in FLAT and not active.isdisjoint(sources):
                active.add(node)
        if len(active) == count:
            return active


def _plus(total: Value, term: Value) -> Value:
    return term if is_number(total, 0) else total + term


class _Sweeps:
    """Passes adjoints from nodes back to the leaves."""

    def __init__(self, graph: StepGraph) -> None:
        self.active, self._singular = _active(graph), dict[Node, bool]()

    def _may_be_infinite(self, slope: Node) -> bool:
        for node in () if slope in self._singular else in_order([slope]):
            inherits = node.operation not in FLAT and any(map(self._singular.get, node.operands))
            self._singular[node] = inherits or node.operation in _SINGULAR
        return self._singular[slope]

    def _passed(self, node: Node, adjoint: Value) -> Iterator[tuple[Node, Value]]:
        name, operands = node.operation, node.operands
        if name in CHOICES:
            takes_first = CHOICES[name](*operands)
            yield operands[-2], where(takes_first, adjoint, 0.0)
            yield operands[-1], where(takes_first, 0.0, adjoint)
            return
        for operand, partial in zip(operands, PARTIALS[name], strict=True):
            if operand in self.active:
                slope = partial(node, *operands)
                product = adjoint if is_number(slope, 1) else adjoint * slope
                is_masked = isinstance(slope, Node) and self._may_be_infinite(slope)
                yield operand, where(adjoint, product, 0.0) if is_masked else product

    def back(self, roots: Sequence[tuple[Node, Value]]) -> dict[Node, Value]:
        """Returns the adjoints of the active leaves and table lookups."""
        adjoints: dict[Node, Value] = {}
        for root, adjoint in roots:
            adjoints[root] = _plus(adjoints.get(root, 0), adjoint)
        for node in reversed(in_order(adjoints)):
            if node in adjoints and node in self.active and not _is_end(node):
                for operand, term in self._passed(node, adjoints[node]):
                    adjoints[operand] = _plus(adjoints.get(operand, 0), term)
        return {node: a for node, a in adjoints.items() if node in self.active and _is_end(node)}


def _is_end(node: Node) -> bool:
    return not node.operands or node.operation == "lookup"


class _Tallies:
    """Gives each traced input its rows, for one output."""

    def __init__(self, first: int) -> None:
        self.rows, self._firsts = Rows(first, first + 1, []), dict[int, int]()

    def _row(self, traced: Traced) -> int:
        if traced.slot not in self._firsts:
            self._firsts[traced.slot] = self.rows.stop
            self.rows.inputs.append(traced)
            self.rows = self.rows._replace(stop=self.rows.stop + traced.size)
        return self._firsts[traced.slot]

    def of(self, adjoints: Mapping[Node, Value], kind: type[Node]) -> list[_Tally]:
        """Returns the tallies for the traced leaves of one kind, and with inputs for lookups."""
        tallies: dict[Hashable, _Tally] = {}
        for node, adjoint in adjoints.items():
            leaf = node.operands[0] if node.operands and kind is Input else node
            if not (isinstance(leaf, kind | Table) and isinstance(given := _given(leaf), Traced)):
                continue
            offset = (
                node.operands[1] if node.operands else np.arange(given.size).reshape(given.shape)
            )
            key = given.slot, node.operands[1:]
            tallies[key] = _plus(tallies.get(key, (0,))[0], adjoint), offset + self._row(given)
        return list(tallies.values())


@np.errstate(all="ignore")
def backwards(graph: StepGraph, names: Sequence[Hashable]) -> Adjoint:
    """Returns the graph that gives the outputs with these names, and their derivatives."""
    sweeps, rows = _Sweeps(graph), list[Rows]()
    seeds: dict[State, Value] = {}
    at_end, in_step, at_start = list[_Tally](), list[_Tally](), list[_Tally]()
    for name in names:
        output, tallies = graph.outputs[name], _Tallies(rows[-1].stop if rows else 0)
        needed = in_order([output], through_states=True)
        # A start of NaN equals no other, so no two adjoints are ever taken for the same state.
        adjoints = {
            s: State(float("nan")) for s in needed if isinstance(s, State) and s in sweeps.active
        }
        of_payoff = sweeps.back([(output, 1.0)])
        of_step = sweeps.back([(state.moved, adjoint) for state, adjoint in adjoints.items()])
        for state, adjoint in adjoints.items():
            seeds[adjoint.becomes(of_step.get(state, 0.0))] = of_payoff.get(state, 0.0)
        at_end += [(output, tallies.rows.first), *tallies.of(of_payoff, Input)]
        for term, row in tallies.of(of_step, Input):
            if isinstance(row, Node) or np.ndim(row):
                in_step.append((term, row))
            else:  # a number's terms are summed in a register
                total = State(float("nan"))
                seeds[total.becomes(total + term)] = 0.0
                at_start.append((total, row))
        at_start += tallies.of(dict(adjoints.items()), State)
        rows.append(tallies.rows)
    outputs = [*seeds, *seeds.values(), *(part for tally in at_end + at_start for part in tally)]
    adjoint_graph = StepGraph(graph.steps, dict(enumerate(outputs)), dict(enumerate(in_step)))
    return Adjoint(adjoint_graph, Sections(len(seeds), len(at_end)), rows)


def untraced(graph: StepGraph) -> StepGraph:
    """Returns the graph with the bare values of its inputs, which may then be folded."""

    def bare(leaf: Node) -> Node:
        if isinstance(leaf, Input | Table):
            return type(leaf)(np.asarray(_given(leaf)))
        return State(float(leaf.start)) if isinstance(leaf, State) else leaf

    copies: dict[Node, Node] = {}
    rebuilt(graph.nodes, bare, copies)
    for state in graph.states:
        cast(State, copies[state]).becomes(copies[state.moved])
    return graph.mapped(copies.__getitem__)
