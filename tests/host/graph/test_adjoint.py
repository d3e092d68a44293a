"""A tape gives a graph's inputs for other numbers, and the adjoint graph their derivatives."""

import numpy as np
import pytest

from rbmc.backends.native.tallies import Tallies
from rbmc.backends.native.words import Source
from rbmc.graph.adjoint import backwards
from rbmc.graph.listing import Listing
from rbmc.graph.nodes import Input, State, lookup, running, where
from rbmc.graph.step_graph import StepGraph, rebuilt
from rbmc.graph.tangents import Direction, jacobian
from rbmc.graph.tracing import Replay, Tape
from tests.host.graph.random_graphs import by_numpy, random_graph
from tests.support import draw

POINT = {"a": 0.7, "b": 1.3, "c": np.array([0.2, -0.4, 0.9])}
DIRECTIONS = [Direction("a"), Direction("b"), *(Direction("c", (n,)) for n in range(3))]


def with_numbers(graph, a, b, c):
    """Makes each input and start of a graph depend on a and b, and adds a table of c."""

    def scaled(leaf):
        if isinstance(leaf, Input):
            return Input(leaf.value * np.exp(a - 0.7) + (b - 1.3) * np.sin(a))
        return State(leaf.start * b / 1.3) if isinstance(leaf, State) else leaf

    copies = {}
    rebuilt(graph.nodes, scaled, copies)
    for state in graph.states:
        copies[state].becomes(copies[state.moved])
    x = copies[graph.states[0]]
    total = running(np.add, 0, lookup(np.cumsum(c) * a, (x > -1) + (x > 1)) * x)
    rooted = where(total > 0, np.sqrt(total), 0)  # whose other branch is NaN
    return StepGraph(graph.steps, {"payoff": copies[graph.outputs[1]] + rooted})


def traced(graph):
    tape = Tape(POINT)
    return tape, with_numbers(graph, *(tape.variable(name, POINT[name]) for name in POINT))


@pytest.mark.parametrize("seed", range(6))
def test_adjoints_equal_differences_on_random_graphs(seed):
    graph, paths = random_graph(seed), draw(64, seed)
    tape, traced_graph = traced(graph)
    adjoint = backwards(traced_graph, ["payoff"])
    ((padded, columns, _),) = Tallies(adjoint, Listing(adjoint.graph), Source()).chunks(paths)
    tallies = padded[:, :columns]
    (matrix,) = jacobian(tape, adjoint.rows[0].inputs, DIRECTIONS, tape.values)

    def payoffs(direction, shift):
        point = {name: np.array(value) for name, value in POINT.items()}
        point[direction.name][direction.entry] += shift
        return by_numpy(with_numbers(graph, *point.values()), paths)["payoff"]

    np.testing.assert_allclose(tallies[0], payoffs(DIRECTIONS[0], 0), rtol=1e-7, atol=1e-9)
    for direction, slopes in zip(DIRECTIONS, matrix @ tallies[1:], strict=True):
        differences = (payoffs(direction, 1e-7) - payoffs(direction, -1e-7)) / 2e-7
        np.testing.assert_allclose(slopes, differences, rtol=1e-4, atol=1e-5)


@pytest.mark.parametrize("block_paths", [32, 512])  # long paths come in small blocks
@pytest.mark.parametrize(("paths", "span"), [(682, 64), (1000, 64), (5000, 256), (20_001, 4096)])
def test_sums_over_spans_have_every_path_once(paths, span, block_paths, monkeypatch):
    monkeypatch.setattr("rbmc.backends.native.tallies._MOST_BLOCK_PATHS", block_paths)
    adjoint = backwards(traced(random_graph(0))[1], ["payoff"])
    tallies = Tallies(adjoint, Listing(adjoint.graph), Source())

    def totals(span):
        chunks = tallies.chunks(draw(paths), span)
        sums = [(rows[:, :columns].sum(axis=1), columns * n) for rows, columns, n in chunks]
        return sum(total for total, _ in sums), sum(count for _, count in sums)

    (summed, count), (single, _) = totals(span), totals(64)
    assert count == paths
    np.testing.assert_allclose(summed, single, rtol=1e-9, atol=1e-9)


def test_a_replay_gives_the_inputs_of_a_new_graph():
    tape, graph = traced(random_graph(1))
    listing, other = Listing(graph), {"a": 0.2, "b": -3.0, "c": np.array([1.0, 2, 4])}
    replayed = listing.inputs(Replay(tape, listing.traced)(other))
    anew = Listing(with_numbers(random_graph(1), *other.values())).inputs()
    for found, expected in zip(replayed, anew, strict=True):
        np.testing.assert_allclose(found, expected, rtol=1e-14)


def test_a_branch_is_guarded():
    tape = Tape(["a"])
    a = tape.variable("a", 2.0)
    value = a * a if a > 1 else -a
    replay = Replay(tape, [value])
    assert replay({"a": 3.0})[value.slot] == 9
    assert replay({"a": 0.5}) is None
