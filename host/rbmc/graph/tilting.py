"""A change of measure, as a transformation of step graphs: importance sampling.

A path draws one component of a mixture, which adds a drift to its normal variates. Its weight is
the likelihood ratio of the whole mixture, so that each way into a rare event needs only one
component that serves it. Whatever the drifts are, weighted means stay right.
"""

import math
import operator
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import asdict, dataclass
from functools import reduce
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from rbmc.graph.nodes import Node, State, Value, Variate, lookup, multiply_add, running, where
from rbmc.graph.noise import Law, Noise, Shape, Stream
from rbmc.graph.step_graph import StepGraph, rebuilt
from rbmc_model.formats import FloatArray

LIKELIHOOD_RATIO = "likelihood ratio"
VOLATILITY = (
    "volatility"  # a trace: the deviation that each variate gives the numeraire's logarithm
)
SHARE_UNITS = 1 << 8  # shares are multiples of its inverse, so that all precisions draw alike
_FIXED_POINT_RANGE = 8.0  # of the logarithm of a component's term, about the usual one

_Normals = Mapping[int, Sequence[tuple[Variate, Node]]]  # by stream: all of a step's, with drifts


class _Path(NamedTuple):
    """What a component may know of a path on one step."""

    steps: int
    place: Value  # uniform on (0, 1) among the paths that have drawn the component
    volatilities: Sequence[Node]


def _indices(variate: Variate, steps: int) -> Any:
    return variate.first + variate.stride * np.arange(steps)


def _sum_of_products(pairs: Sequence[tuple[Value, Value]], start: Value) -> Value:
    return reduce(lambda total, pair: multiply_add(pair[0], pair[1], total), pairs, start)


@dataclass(frozen=True)
class Drift:
    """The same drift on every path, as [stream, variate] on one level."""

    means: list[list[float]]

    def push(self, variate: Variate, path: _Path) -> Value:
        means, count = np.array(self.means[variate.noise.stream.number]), variate.noise.count
        if not means.any():
            return 0.0
        if variate.noise.shape is Shape.INCREMENTS:
            way = np.append(0, means.cumsum()) * math.sqrt(count / len(means))
            means = np.diff(np.interp(np.linspace(0, len(means), count + 1), range(len(way)), way))
        return np.pad(means, (0, count))[_indices(variate, path.steps)]

    def ratio(self, normals: _Normals, path: _Path, offset: float, most: float) -> Value:
        """Returns exp(offset) times the component's density over that of the true measure."""
        pushes = ((self.push(v, path), normal) for own in normals.values() for v, normal in own)
        pairs = [(push, normal) for push, normal in pushes if np.ndim(push)]
        logarithm = State(offset - sum(push @ push for push, _ in pairs) / 2)
        return _exp(logarithm.becomes(_sum_of_products(pairs, logarithm)), most)


@dataclass(frozen=True)
class Excursion:
    """A drift that ends at a uniformly random time, between two shares of the horizon.

    A share u of the horizon before its end, it is the real part of a sum of amplitude times
    exp(rate u). So a few linear filters give the densities for all those times at once.
    """

    window: list[float]
    rates: list[list[float]]  # each with its real and imaginary part
    amplitudes: list[list[list[float]]]  # as [rate, stream, part]

    def _modes(self, steps: int) -> tuple[Any, Any]:
        """Returns each filter's factor for a step, and its gain on each stream's normal."""
        rates, amplitudes = (np.array(a) @ [1, 1j] for a in (self.rates, self.amplitudes))
        mean_growth = np.expm1(rates / steps) / (rates / steps)
        return np.exp(rates / steps), amplitudes * mean_growth[:, None] / math.sqrt(steps)

    def response(self, steps: int) -> FloatArray:
        """Returns the drift as [steps before its end, stream]."""
        factors, gains = self._modes(steps)
        return np.real(factors ** np.arange(steps)[:, None] @ gains)

    def ends(self, steps: int) -> range:
        """Returns the steps with which it may end."""
        first = min(math.floor(self.window[0] * steps), steps - 1)
        return range(first, max(math.ceil(self.window[1] * steps), first + 1))

    def push(self, variate: Variate, path: _Path) -> Value:
        response, ends = (
            self.response(path.steps)[:, variate.noise.stream.number],
            self.ends(path.steps),
        )
        if not response.any():
            return 0.0
        to_go = path.place * len(ends) + (ends.start + 0.5 - np.arange(path.steps))
        table = np.append(0, response) / math.sqrt(variate.stride)
        return lookup(table, np.minimum(np.maximum(to_go, 0), path.steps))

    def ratio(self, normals: _Normals, path: _Path, offset: float, most: float) -> Value:
        (factors, gains), ends = self._modes(path.steps), self.ends(path.steps)
        sums = {n: reduce(operator.add, (z for _, z in own)) for n, own in normals.items()}
        scale = 1 / math.sqrt(len(next(iter(normals.values()))))

        def filtered(pairs: list[tuple[Value, Value]], gains: FloatArray) -> Value:
            pairs += [(gains[n] * scale, normal) for n, normal in sums.items() if gains[n]]
            return _sum_of_products(pairs[1:], pairs[0][0] * pairs[0][1])

        energies = np.square(self.response(path.steps)[:, list(sums)]).sum(axis=1).cumsum()
        logarithm: Value = offset - math.log(len(ends)) - energies / 2
        for factor, gain in zip(factors, gains, strict=True):
            real, imaginary = State(0), State(0)
            turn = [(-factor.imag, imaginary)] if factor.imag else []
            real.becomes(filtered([(factor.real, real), *turn], gain.real))
            imaginary.becomes(filtered([(factor.real, imaginary), (factor.imag, real)], gain.imag))
            logarithm = real.moved + logarithm
        may_end = np.isin(np.arange(path.steps), ends) * 1.0
        return running(operator.add, 0, where(may_end, _exp(logarithm, most), 0))


@dataclass(frozen=True)
class Numeraire:
    """The drift of the measure whose numeraire is a positive state: that state's volatility."""

    state: str

    def push(self, variate: Variate, path: _Path) -> Value:
        return path.volatilities[variate.noise.stream.number]

    def ratio(self, normals: _Normals, path: _Path, offset: float, most: float) -> Value:
        pushes = ((self.push(v, path), normal) for own in normals.values() for v, normal in own)
        logarithm = State(offset)
        pairs = [(push, multiply_add(push, -0.5, normal)) for push, normal in pushes]
        return _exp(logarithm.becomes(_sum_of_products(pairs, logarithm)), most)


def _exp(logarithm: Value, most: float) -> Value:
    return np.exp(np.minimum(np.maximum(logarithm, -most), most) if most < math.inf else logarithm)


Component = Drift | Excursion | Numeraire


class Measure(NamedTuple):
    """A mixture of drifts on the first so many streams. The rest of the shares has no drift, which
    bounds all weights."""

    components: Sequence[Component]
    shares: Sequence[int]  # of SHARE_UNITS
    streams: int
    coarsest: int  # level that it is known to serve
    usual_weight: float  # of the paths that matter
    centres: Mapping[str, float]  # of the outputs, whose distances from them are weighted

    @property
    def numeraire(self) -> str:
        return next((each.state for each in self.components if isinstance(each, Numeraire)), "")

    def to_json(self) -> dict[str, Any]:
        named = [(type(component).__name__, asdict(component)) for component in self.components]
        return self._asdict() | {"components": named}

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> "Measure":
        kinds = {kind.__name__: kind for kind in (Drift, Excursion, Numeraire)}
        components = [kinds[kind](**fields) for kind, fields in stored["components"]]
        return cls(**{**stored, "components": components})


def _choice(graph: StepGraph) -> Value:
    """Draws one uniform variate for each path, from a stream of its own."""
    streams = (node.noise.stream.number for node in graph.nodes if isinstance(node, Variate))
    stream = Stream(1 + max(streams, default=0), graph.steps)
    drawn, kept = Variate(Noise(stream, graph.steps, Law.UNIFORM)), State(0)
    if graph.steps == 1:
        return drawn
    return kept.becomes(where(1.0 - np.sign(np.arange(graph.steps)), drawn, kept)).moved


def tilted(graph: StepGraph, measure: Measure, halves: int, in_fixed_point: bool) -> StepGraph:
    """Returns the graph under the measure. Its fine and its coarse half share the drift, and each
    gets the likelihood ratio as an output."""
    copies: dict[Node, Node] = {state: State(state.start) for state in graph.states}
    volatilities = graph.traces.get((0, VOLATILITY), ())[: measure.streams]
    rebuilt(volatilities, lambda leaf: leaf, copies)
    choice, edges = _choice(graph), np.cumsum([0, *measure.shares]) / SHARE_UNITS
    paths = [
        _Path(graph.steps, (choice - low) * (1 / (high - low)), [copies[v] for v in volatilities])
        for low, high in pairwise(edges)
    ]
    parts = list(zip(measure.components, paths, edges[1:], strict=True))

    pushed: dict[Hashable, Node] = {}
    normals: dict[int, list[tuple[Variate, Node]]] = {}
    for variate in (node for node in graph.nodes if isinstance(node, Variate)):
        noise, key = variate.noise, (variate.noise, variate.first, variate.stride)
        if noise.law is Law.NORMAL and noise.stream.number < measure.streams:
            if key not in pushed:
                push: Value = 0.0
                for component, path, edge in reversed(parts):
                    push = where(choice < edge, component.push(variate, path), push)
                pushed[key] = variate + push
                if noise.count == noise.stream.length:  # a shorter one repeats some of its variates
                    normals.setdefault(noise.stream.number, []).append((variate, pushed[key]))
            copies[variate] = pushed[key]
    rebuilt(graph.nodes, lambda leaf: leaf, copies)
    for state in graph.states:
        copies[state].becomes(copies[state.moved])  # type: ignore[attr-defined]

    most, unit = _FIXED_POINT_RANGE if in_fixed_point else math.inf, measure.usual_weight
    density: Value = unit * (1 - edges[-1])
    for (component, path, _), share in zip(parts, np.diff(edges), strict=True):
        density = component.ratio(normals, path, math.log(unit * share), most) + density
    moved = graph.mapped(copies.__getitem__)
    ratios: dict[Hashable, Value] = {(n, LIKELIHOOD_RATIO): unit / density for n in range(halves)}
    names = {(n, VOLATILITY) for n in range(halves)}
    traces = {name: nodes for name, nodes in moved.traces.items() if name not in names}
    return StepGraph(graph.steps, {**moved.outputs, **ratios}, traces)
