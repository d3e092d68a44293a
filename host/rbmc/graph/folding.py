"""Folds a graph's constants together, and fuses its products with its sums.

That changes the rounding, and may turn an exact zero into a small number, so it is only for
low precision, whose errors are corrected.
"""

from collections import Counter
from typing import NamedTuple

import numpy as np

from rbmc.graph.nodes import Input, Node, State, Value, as_node, multiply_add
from rbmc.graph.step_graph import StepGraph

_MOST_SPREAD = 1e30  # leaves the terms eight decades before single precision overflows
_any = np.count_nonzero  # several times as fast as np.any on a single number


class _Sum(NamedTuple):
    """A constant plus weighted nodes. A weight or constant that is an `int` follows from the
    structure, whatever the inputs are."""

    constant: Value
    terms: dict[Node, Value]  # each with its weight

    def plus(self, other: "_Sum") -> "_Sum":
        terms = {node: self.terms.get(node, 0) + weight for node, weight in other.terms.items()}
        return _Sum(self.constant + other.constant, self.terms | terms)

    def times(self, factor: Value) -> "_Sum":
        constant = 0 if _is(self.constant, 0) else self.constant * factor
        return _Sum(constant, {node: weight * factor for node, weight in self.terms.items()})

    def pruned(self) -> "_Sum":
        """Returns the sum as if its weights of exactly 0 and 1 followed from the structure."""
        terms = {n: w if _any(w != 1) else 1 for n, w in self.terms.items() if _any(w)}
        return _Sum(self.constant if _any(self.constant) else 0, terms)


def _is(value: Value, whole: int) -> bool:
    return isinstance(value, int) and value == whole


def _alone(node: Node) -> _Sum:
    return _Sum(0, {node: 1})


class _Folder:
    def __init__(self, graph: StepGraph, revised: bool) -> None:
        self._revised = revised
        self._depths: dict[Node, int] = {}
        nodes, self.states = graph.nodes, {state: State(state.start) for state in graph.states}
        self._uses = Counter(operand for node in nodes for operand in node.operands)
        self._uses.update([*graph.outputs.values(), *(state.moved for state in self.states)])
        self._sums: dict[Node, _Sum] = {}
        self._built: dict[Node, Node] = {}
        self._shared: dict[tuple[object, ...], Node] = {}
        for node in nodes:
            self._sums[node] = self._sum_for(node)

    def built(self, node: Node) -> Node:
        """Returns the node that computes the folded sum of an original node."""
        if node not in self._built:
            constant, terms = self._sums[node].pruned() if self._revised else self._sums[node]
            total = None if terms and _is(constant, 0) else constant
            # In order of depth, the sum of the others is ready when the slowest term is.
            order = sorted(terms, key=self._depth) if self._revised else list(terms)
            # A bare term starts the sum, as all others can be fused with their addition.
            order.sort(key=lambda t: not _is(terms[t], 1) or t.operation == "multiply")
            for term in order:
                total = _added(total, terms[term], term)
            self._built[node] = as_node(total)
        return self._built[node]

    def _depth(self, node: Node) -> int:
        """Returns the length of the longest chain of operations from a state to a folded node."""
        stack = [node]
        while stack:
            top = stack[-1]
            if missing := [operand for operand in top.operands if operand not in self._depths]:
                stack += missing
            else:
                below = max(map(self._depths.__getitem__, stack.pop().operands), default=0)
                self._depths[top] = below + 1 if below or isinstance(top, State) else 0
        return self._depths[node]

    def _open(self, node: Node) -> _Sum:
        """Returns a node as a sum to merge into another. A long sum with several uses stays
        whole."""
        total = self._sums[node]
        return total if self._uses[node] == 1 or len(total.terms) < 2 else _alone(self.built(node))

    def _operation(self, operation: str, *operands: Node) -> Node:
        return self._shared.setdefault((operation, *operands), Node(operation, *operands))

    def _scaled(self, node: Node) -> tuple[Node, Value]:
        constant, terms = self._sums[node]
        bare = len(terms) == 1 and _is(constant, 0)
        return next(iter(terms.items())) if bare else (self.built(node), 1)

    def _product(self, a: Node, b: Node) -> _Sum:
        for factor, other in ((a, b), (b, a)):
            if not self._sums[factor].terms:
                weight = self._sums[factor].constant
                huge = self._revised and _any(abs(weight) > _MOST_SPREAD)
                return (_alone(self.built(other)) if huge else self._open(other)).times(weight)
        (first, first_weight), (second, second_weight) = self._scaled(a), self._scaled(b)
        return _Sum(0, {self._operation("multiply", first, second): first_weight * second_weight})

    def _sum_for(self, node: Node) -> _Sum:
        if isinstance(node, Input):
            return _Sum(node.value, {})
        if not node.operands:
            return _alone(self.states[node] if isinstance(node, State) else node)
        match node.operation, node.operands:
            case "add", (a, b):
                return self._open(a).plus(self._open(b))
            case "subtract", (a, b):
                return self._open(a).plus(self._open(b).times(-1))
            case "negative", (a,):
                return self._open(a).times(-1)
            case "multiply", (a, b):
                return self._product(a, b)
            case "multiply_add", (a, b, c):
                return self._product(a, b).plus(self._open(c))
            case "divide", (a, b) if not self._sums[b].terms:
                return self._open(a).times(1 / self._sums[b].constant)
            case "minimum" | "maximum", (a, b) if self._revised:
                if extreme := self._of_exponentials(node.operation, a, b):
                    return extreme
        return _alone(self._operation(node.operation, *map(self.built, node.operands)))

    def _of_exponentials(self, extreme: str, a: Node, b: Node) -> _Sum | None:
        """Returns the extreme of v exp(x) and w exp(y) as one exponential, if it has that form."""
        (first, v), (second, w) = self._scaled(a), self._scaled(b)
        unshared = self._uses[a] == self._uses[b] == 1
        if not (unshared and first.operation == second.operation == "exp"):
            return None
        if _any(np.minimum(v, w) <= 0):
            return None
        (x,), (y,) = first.operands, second.operands
        chosen = self._operation(extreme, x, y + np.log(w / v) if _any(w != v) else y)
        return _Sum(0, {self._operation("exp", chosen): v})


def _added(total: Value, weight: Value, term: Node) -> Node:
    if total is None:
        return term if _is(weight, 1) else term * weight
    if not _is(weight, 1):
        return multiply_add(weight, term, total)
    if term.operation == "multiply":
        return multiply_add(term.operands[0], term.operands[1], total)
    return term + total


def folded(graph: StepGraph, revised: bool = False) -> StepGraph:
    """Returns the folded graph.

    If `revised`, sums are pruned and ordered for speed, and a factor too large for single precision
    stays outside its sum: spread over the terms, it would make each infinite, and their sum NaN.
    """
    folder = _Folder(graph, revised)
    for state, copy in folder.states.items():
        copy.becomes(folder.built(state.moved))
    return graph.mapped(folder.built)
