"""Eliminates common subexpressions from a graph, equal states among them."""

from collections.abc import Hashable

from rbmc.graph.nodes import Input, Node, State, Table, Variate
from rbmc.graph.noise import Noise, Stream
from rbmc.graph.step_graph import StepGraph
from rbmc.graph.tracing import Traced


def _stream_key(stream: Stream) -> Hashable:
    return stream.number, stream.length, None if stream.order is None else stream.order.tobytes()


def _noise_key(noise: Noise) -> Hashable:
    bits = None if noise.bits is None else noise.bits.tobytes()
    return _stream_key(noise.stream), noise.count, noise.law, noise.shape, bits


def _leaf_key(node: Node) -> Hashable:
    if isinstance(node, Variate):
        return _noise_key(node.noise), node.first, node.stride
    if isinstance(node, Input):
        return node.operation, node.value.tobytes()
    return node.operation, node.entries.tobytes() if isinstance(node, Table) else None


def _start_key(state: State) -> Hashable:
    return state.start.tobytes() if isinstance(state.start, Traced) else state.start


def _kinds(graph: StepGraph) -> dict[Node, int]:
    """Numbers the nodes, so that those that always have equal values get equal numbers. Two states
    count as equal until their starts or their moves tell them apart."""
    nodes, states = graph.nodes, graph.states
    leaves = {node: _leaf_key(node) for node in nodes if not node.operands}
    marks: dict[Node, Hashable] = {state: _start_key(state) for state in states}
    while True:
        numbers: dict[Hashable, int] = {}
        kinds: dict[Node, int] = {}
        for node in nodes:
            key = leaves.get(node) or (node.operation, *map(kinds.get, node.operands))
            kinds[node] = numbers.setdefault((key, marks.get(node)), len(numbers))
        finer: dict[Node, Hashable] = {
            state: (kinds[state], kinds[state.moved]) for state in states
        }
        if len(set(finer.values())) == len(set(marks.values())):
            return kinds
        marks = finer


def shared(graph: StepGraph) -> StepGraph:
    """Returns a graph with the same values, in which equal nodes are one node."""
    kinds = _kinds(graph)
    streams: dict[Hashable, Stream] = {}
    noises: dict[Hashable, Noise] = {}
    copies: dict[int, Node] = {}

    def copy_of(node: Node) -> Node:
        # Equal inputs stay apart, so that no coincidence of values changes the structure.
        return node if isinstance(node, Input | Table) else copies[kinds[node]]

    originals = {kinds[node]: node for node in reversed(graph.nodes)}
    for kind, node in sorted(originals.items()):
        if isinstance(node, State):
            copies[kind] = State(node.start)
        elif isinstance(node, Variate):
            old = node.noise
            stream = streams.setdefault(_stream_key(old.stream), old.stream)
            noise = Noise(stream, old.count, old.law, old.shape, old.bits)
            copies[kind] = Variate(
                noises.setdefault(_noise_key(old), noise), node.first, node.stride
            )
        elif node.operands:
            copies[kind] = Node(node.operation, *map(copy_of, node.operands))
    for kind, node in originals.items():
        if isinstance(node, State) and isinstance(copy := copies[kind], State):
            copy.becomes(copy_of(node.moved))
    return graph.mapped(copy_of)
