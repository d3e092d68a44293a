"""Transformations that make one step graph of a fine and a coarse one."""

from collections.abc import Hashable, Iterable
from functools import partial

from rbmc.graph.nodes import Input, Node, State, Variate
from rbmc.graph.step_graph import StepGraph, rebuilt


def _on_half(half: int, swapped: bool, node: Node) -> Node:
    """Returns a leaf as the first or the second of each pair of steps sees it."""
    if isinstance(node, Variate):
        return Variate(node.noise, node.first + (half ^ swapped) * node.stride, 2 * node.stride)
    if isinstance(node, Input) and node.value.ndim:
        return Input(node.value[half::2])
    return node


def in_pairs(graph: StepGraph, swapped: bool = False) -> StepGraph:
    """Returns a graph of half as many steps, each of which takes two, in order or swapped."""
    states = graph.states
    roots = [*(state.moved for state in states), *graph.traced]
    copies = {state: State(state.start) for state in states}
    first: dict[Node, Node] = dict(copies.items())
    rebuilt([*roots, *graph.outputs.values()], partial(_on_half, 0, swapped), first)
    second: dict[Node, Node] = {state: first[state.moved] for state in states}
    rebuilt(roots, partial(_on_half, 1, swapped), second)
    for state, copy in copies.items():
        copy.becomes(second[state.moved])
    return StepGraph(
        graph.steps // 2,
        {name: first[node] for name, node in graph.outputs.items()},
        {
            name: tuple(half[node] for half in (first, second) for node in nodes)
            for name, nodes in graph.traces.items()
        },
    )


def antithetic(fine: StepGraph, names: Iterable[Hashable]) -> StepGraph:
    """Returns a graph `in_pairs`, with some outputs averaged over both orders of a pair's variates.

    That cancels the Lévy areas that the steps leave out (Giles and Szpruch, 2014).
    """
    ahead, swapped = in_pairs(fine), in_pairs(fine, swapped=True)
    means = {name: (ahead.outputs[name] + swapped.outputs[name]) * 0.5 for name in names}
    return ahead.with_outputs({**ahead.outputs, **means})


def abreast(*graphs: StepGraph) -> StepGraph:
    """Joins graphs that have equally many steps. A name in the n-th graph becomes (n, name)."""
    halves = list(enumerate(graphs))
    return StepGraph(
        halves[0][1].steps,
        {(n, name): node for n, half in halves for name, node in half.outputs.items()},
        {(n, name): nodes for n, half in halves for name, nodes in half.traces.items()},
    )
