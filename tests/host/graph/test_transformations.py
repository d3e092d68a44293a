"""Transformations of a step graph keep its values."""

from collections import Counter

import numpy as np
import pytest

from rbmc.graph.coupling import abreast, in_pairs
from rbmc.graph.folding import folded
from rbmc.graph.hoisting import carried, precomputed
from rbmc.graph.nodes import State, Variate, running
from rbmc.graph.noise import Noise, Stream
from rbmc.graph.sharing import shared
from rbmc.graph.step_graph import StepGraph
from tests.host.graph.random_graphs import by_numpy, random_graph
from tests.support import draw


@pytest.mark.parametrize("seed", range(4))
def test_steps_in_pairs_give_the_same_paths(seed):
    graph = random_graph(seed)
    paired, single = (by_numpy(version, draw(50)) for version in (in_pairs(graph), graph))
    assert all(np.array_equal(paired[name], single[name]) for name in single)


def assert_only_rounding_differs(changed, graph):
    found, wanted = (by_numpy(version, draw(50)) for version in (changed, graph))
    for name in wanted:
        np.testing.assert_allclose(found[name], wanted[name], rtol=0, atol=1e-12)


def operations(graph):
    return Counter(node.operation for node in graph.nodes)


@pytest.mark.parametrize("revised", [False, True])
@pytest.mark.parametrize("seed", range(12))
def test_folding_changes_only_the_rounding(seed, revised):
    graph = random_graph(seed)
    assert_only_rounding_differs(folded(graph, revised), graph)


def test_revised_folding_drops_weights_of_zero_and_one():
    x, normal = State(0.5), Variate(Noise(Stream(0, 4), 4))
    graph = StepGraph(4, {"x": x.becomes(x * 1.0 + np.sin(x) * 0.0 + normal * np.ones(4) + 0.0)})
    assert_only_rounding_differs(folded(graph, revised=True), graph)
    assert operations(folded(graph, revised=True)) == {"state": 1, "variate": 1, "add": 1}


@pytest.mark.parametrize("seed", range(6))
def test_precomputing_changes_only_the_rounding(seed):
    graph = random_graph(seed, steps=1)
    assert_only_rounding_differs(precomputed(graph), graph)


def test_a_single_step_takes_no_function_of_its_start():
    x, normal = State(0.5), Variate(Noise(Stream(0, 1), 1))
    graph = StepGraph(1, {"x": x.becomes(x + np.sqrt(x) * normal)})
    assert "sqrt" not in operations(precomputed(graph))


def test_an_exponential_is_carried_to_the_next_step():
    x, normal = State(0.5), Variate(Noise(Stream(0, 8), 8))
    price = np.exp(x)
    x.becomes(x + 0.1 * (normal - price))
    graph = StepGraph(8, {"final": price, "sum": running(np.add, 0, np.exp(x.moved))})
    assert_only_rounding_differs(carried(graph), graph)
    assert operations(carried(graph))["exp"] == 1


@pytest.mark.parametrize("seed", range(4))
def test_sharing_changes_no_digit_and_keeps_the_traces(seed):
    twice = abreast(random_graph(seed), random_graph(seed))
    once, plain = (by_numpy(graph, draw(50)) for graph in (shared(twice), twice))
    assert all(np.array_equal(once[name], plain[name]) for name in plain)
    assert len(shared(twice).states) <= len(twice.states) / 2


def test_an_output_must_not_use_a_step():
    with pytest.raises(ValueError, match="keep it in a state"):
        StepGraph(2, {"value": State(0) * np.ones(2)})
