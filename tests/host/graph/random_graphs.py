"""Random step graphs, and their values by the numpy reference."""

import numpy as np

from rbmc.backends import reference
from rbmc.graph.listing import Listing
from rbmc.graph.nodes import State, Variate, apply, multiply_add, running, where
from rbmc.graph.noise import Law, Noise, Shape, Stream
from rbmc.graph.step_graph import StepGraph

# All are continuous and of moderate slope, so that rounding errors stay small.
MOVES = [
    lambda a, b: a + b,
    lambda a, b: a - 0.5 * b,
    lambda a, b: multiply_add(np.tanh(a), np.cos(b), 0.1),
    lambda a, b: a / (2 + b**2),
    lambda a, b: np.minimum(a, b) + np.maximum(-a, 0.3),
    lambda a, b: where(a < b, b - a, np.sin(a - b)),
    lambda a, b: np.exp(-abs(a)) + np.log(1 + b * b),
    lambda a, b: np.sqrt(1 + a**2) - np.arctan(b),
    lambda a, b: apply("ndtr", a) + apply("erf", b),
    lambda a, b: (1 + abs(a)) ** 0.3 * np.arcsinh(b),
    lambda a, b: np.heaviside(a, 1.0) * a + np.expm1(-(b**2)),
]


def random_graph(seed, steps=None):
    random = np.random.default_rng(seed)
    steps = steps or int(random.choice([2, 4, 16]))

    def noise(number):
        order = random.permutation(steps) if random.random() < 0.3 else None
        law = Law.RAYLEIGH if random.random() < 0.2 else Law.NORMAL
        shape = Shape(random.choice(list(Shape))) if law is Law.NORMAL else Shape.INDEPENDENT
        bits = random.integers(1, 33, steps) if random.random() < 0.3 else None
        return Noise(Stream(number, steps, order), steps, law, shape, bits)

    states = [State(random.normal()) for _ in range(random.integers(1, 6))]
    values = [*states, *(Variate(noise(number)) for number in range(random.integers(1, 5)))]

    def grow(pool, count, same):
        for _ in range(count):
            a, b = (pool[n] for n in random.integers(len(pool), size=2))
            pool.append(MOVES[random.integers(len(MOVES))](a, b * same()))
        return pool

    grow(values, 12, lambda: random.uniform(-1, 1, random.choice([None, steps])))
    for state, push in zip(states, values[::-1], strict=False):
        state.becomes(0.5 * state + np.tanh(push))
    total = running(np.add, 0, sum(values[len(states) :]) / len(values))
    paid = grow([*states, total], 3, random.random)[-2:]
    return StepGraph(steps, {"total": total, **dict(enumerate(paid))}, {"path": tuple(values[-2:])})


def by_numpy(graph, drawn):
    variates = {
        noise: reference.variates_of(noise, reference.words_of(noise.stream, drawn))
        for noise in Listing(graph).noises
    }
    return reference.run(graph, variates, drawn.samples)
