"""Transformations that spare a step the work that was done, or can be done, before it.

Both change the rounding, so they are only for low precision.
"""

import numpy as np

from rbmc.graph.nodes import Input, Node, State, Value, apply, last
from rbmc.graph.step_graph import StepGraph, in_order, rebuilt


def precomputed(graph: StepGraph) -> StepGraph:
    """Returns a graph of one step with all that is the same on every path worked out beforehand."""
    values: dict[Node, Value] = {state: np.float64(state.start) for state in graph.states}
    for node in in_order([*(state.moved for state in graph.states), *graph.traced]):
        if node.operands:
            values[node] = apply(node.operation, *(values[operand] for operand in node.operands))
        elif not isinstance(node, State):
            values[node] = node.value if isinstance(node, Input) else node
    copies: dict[Node, Node] = {state: last(values[state.moved]) for state in graph.states}
    rebuilt(graph.outputs.values(), lambda leaf: leaf, copies)
    outputs = {name: copies[node] for name, node in graph.outputs.items()}
    traces = {name: tuple(map(values.get, nodes)) for name, nodes in graph.traces.items()}
    return StepGraph(1, outputs, traces)


def carried(graph: StepGraph) -> StepGraph:
    """Returns a graph in which exp(x) is a state, wherever a step takes it of both x and x.moved.

    The graph's equal nodes must be shared.
    """
    exponentials = {node.operands[0]: node for node in graph.nodes if node.operation == "exp"}
    copies: dict[Node, Node] = {}
    moves: dict[State, Node] = {}
    for state in graph.states:
        copies[state] = copy = State(state.start)
        moves[copy] = state.moved
        if state in exponentials and state.moved in exponentials:
            copies[exponentials[state]] = copy = State(apply("exp", state.start))
            moves[copy] = exponentials[state.moved]
    rebuilt(graph.nodes, lambda leaf: leaf, copies)
    for copy, moved in moves.items():
        copy.becomes(copies[moved])
    return graph.mapped(copies.__getitem__)
