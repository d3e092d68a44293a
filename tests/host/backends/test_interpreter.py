"""The interpreter of large graphs against the compiled kernel."""

from collections import Counter

import numpy as np
import pytest

from rbmc.backends.native import interpreter
from rbmc.backends.native.pipeline import Pipeline
from rbmc.backends.native.words import HalfWords, Source
from rbmc.graph.coupling import in_pairs
from rbmc.graph.listing import Listing
from rbmc.graph.nodes import State, Variate, lookup
from rbmc.graph.noise import Noise, Stream
from rbmc.graph.step_graph import StepGraph
from tests.host.graph.random_graphs import random_graph
from tests.support import draw


def swapping_states_and_a_table():
    a, b, normal = State(1), State(2), Variate(Noise(Stream(0, 4), 4))
    a.becomes(b)
    b.becomes(a + lookup(np.array([0.5, -3.0]), normal > 0) * normal)
    return StepGraph(4, {"a": a, "b": b})


GRAPHS = [random_graph(12), in_pairs(random_graph(1)), swapping_states_and_a_table()]


@pytest.mark.parametrize("source", [Source(), HalfWords(), HalfWords(revised=True)])
@pytest.mark.parametrize("graph", [*GRAPHS, StepGraph(1, {"constant": 3})])
def test_it_gives_the_compiled_kernels_bits(graph, source, monkeypatch):
    compiled = Pipeline(Listing(graph), source).run(draw(1500))
    monkeypatch.setattr(interpreter, "_MOST_COMPILED_AT_ONCE", 0)
    monkeypatch.setattr(interpreter, "walk", None)
    interpreted = Pipeline(Listing(graph), source).run(draw(1500))
    assert all(np.array_equal(interpreted[name], compiled[name]) for name in compiled)


def test_a_graph_that_runs_for_long_is_compiled(monkeypatch):
    monkeypatch.setattr(interpreter, "_MOST_COMPILED_AT_ONCE", 0)
    monkeypatch.setattr(interpreter, "_interpret", None)
    monkeypatch.setattr(interpreter, "_WALKED", Counter())
    listing = Listing(swapping_states_and_a_table())
    assert Pipeline(listing, HalfWords(), 1).moments(draw(1 << 20))[0].samples == 1 << 20
