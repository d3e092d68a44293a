"""Runs step graphs in numpy. This says what the machine code must compute, up to rounding."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from rbmc.backends.native.lfsr import stream_words
from rbmc.graph.listing import Listing
from rbmc.graph.nodes import OPERATIONS, Variate
from rbmc.graph.noise import Law, Noise, Shape, Stream
from rbmc.graph.step_graph import StepGraph
from rbmc.schemes.probing.trials import trial_draw
from rbmc.schemes.scheme import Outcome, Scheme
from rbmc_model.formats import INTERLEAVE, WORD_BITS, FloatArray, Words
from rbmc_model.job import Draw


def sum_of_hats(coefficients: FloatArray) -> FloatArray:
    """Builds paths on [0, 1] as [time, sample], from the end value and the hats i = 1, 2, ..."""
    steps = len(coefficients)
    path = np.zeros((steps + 1, *coefficients.shape[1:]))
    path[-1] = coefficients[0]
    for depth in range(steps.bit_length() - 1):
        span = steps >> depth
        peaks = coefficients[1 << depth : 2 << depth] * 2 ** (-depth / 2 - 1)
        path[span // 2 :: span] = (path[:-1:span] + path[span::span]) / 2 + peaks
    return path


def words_of(stream: Stream, draw: Draw) -> Words:
    """Draws a stream's random words, as [word, path]."""
    turn = INTERLEAVE if stream.order is None else 1
    count = -(-draw.samples // turn) * turn * stream.length
    words = stream_words(stream.first_state(draw), count).reshape(-1, stream.length, turn)
    by_word = words.transpose(1, 0, 2).reshape(stream.length, -1)[:, : draw.samples]
    return by_word if stream.order is None else by_word[stream.order]


def quantiles(law: Law, uniform: FloatArray) -> FloatArray:
    from scipy.special import ndtri  # slow to import, and an adaptive run does without

    if law is Law.NORMAL:
        return np.asarray(ndtri(uniform))
    if law is Law.RAYLEIGH:
        return np.sqrt(2 * -np.log(2 * np.minimum(uniform, 1 - uniform)))
    return uniform


def variates_of(noise: Noise, words: Words) -> FloatArray:
    bits = np.full(noise.count, WORD_BITS) if noise.bits is None else noise.bits
    cells = words[: noise.count].astype(np.int64) >> (WORD_BITS - bits[:, None])
    uniform = (cells + 0.5) * 0.5 ** bits[:, None]
    variates = quantiles(noise.law, uniform)
    return sum_of_hats(variates)[1:] if noise.shape is Shape.PATH else variates


def _lead(noise: Noise, values: FloatArray, leads: FloatArray) -> None:
    """Sets the first variate, or a path's end."""
    if noise.shape is Shape.INCREMENTS:
        values += leads / np.sqrt(noise.count) - values.mean(axis=0)
    elif noise.shape is Shape.INDEPENDENT:
        values[0] = leads
    elif values[-1].any():  # a bridge's end is no variate
        values += np.outer(np.arange(1, noise.count + 1) / noise.count, leads - values[-1])


def _values(
    listing: Listing,
    slots: Sequence[int],
    states: Sequence[Any],
    step: int,
    variate: Callable[[Variate], FloatArray],
) -> list[Any]:
    def leaf(kind: str, index: int) -> Any:
        if kind == "variate":
            return variate(listing.variates[index])
        if kind == "curve":
            return listing.curves[step, index]
        if kind == "table":
            return listing.tables[index]
        return (states if kind == "state" else listing.numbers)[index]

    return list(listing.structure.evaluate(slots, leaf, OPERATIONS))


def _on_step(variates: Mapping[Noise, FloatArray], step: int, variate: Variate) -> FloatArray:
    return variates[variate.noise][variate.first + step * variate.stride]


@np.errstate(all="ignore")
def advance(
    listing: Listing, states: Sequence[Any], steps: range, variates: Mapping[Noise, FloatArray]
) -> list[Any]:
    """Takes any states through some steps, whose variates are given as [variate, path]."""
    for step in steps:
        own = partial(_on_step, variates, step - steps.start)
        states = _values(listing, listing.structure.moves, states, step, own)
    return list(states)


@np.errstate(all="ignore")
def run(
    graph: StepGraph, variates: Mapping[Noise, FloatArray], paths: int
) -> dict[Hashable, FloatArray]:
    """Runs a graph on variates given as [variate, path].

    It returns each output by path, and each trace as [row, path].
    """
    listing = Listing(graph)
    structure = listing.structure
    states = [np.full(paths, start) for start in listing.starts]
    traced = np.empty((graph.steps, len(structure.traced), paths))
    for step in range(graph.steps):
        slots = structure.moves + structure.traced
        values = _values(listing, slots, states, step, partial(_on_step, variates, step))
        states = values[: len(states)]
        for row, value in zip(traced[step], values[len(states) :], strict=True):
            row[:] = value
    outputs = _values(listing, structure.outputs, states, -1, partial(_on_step, variates, -1))
    by_path = (np.broadcast_to(output, paths) for output in outputs)
    return dict(zip(graph.outputs, by_path, strict=True)) | graph.split_traces(traced)


def _all_variates(graph: StepGraph, draw: Draw) -> dict[Noise, FloatArray]:
    return {n: variates_of(n, words_of(n.stream, draw)) for n in Listing(graph).noises}


class ReferenceSampler:
    """Samples a scheme's levels in numpy."""

    def __init__(self, scheme: Scheme) -> None:
        self.scheme = scheme

    def outcomes(self, level: int, coupled: bool, draw: Draw, stretch: float = 1) -> list[Outcome]:
        graph = self.scheme.graph(level, coupled)
        variates = {
            noise: drawn if noise.law is Law.UNIFORM else stretch * drawn
            for noise, drawn in _all_variates(graph, draw).items()
        }
        return self.scheme.outcomes(level, coupled, run(graph, variates, draw.samples))

    def conditioned(self, level: int, leads: FloatArray) -> Outcome:
        graph, draw = (
            self.scheme.graph(level, False),
            trial_draw(len(leads), streams=(("a",), ("b",))),
        )
        variates = _all_variates(graph, draw)
        for noise, values in variates.items():
            if noise.stream.number == 0 and noise.law is not Law.UNIFORM:
                _lead(noise, values, leads)
        return self.scheme.outcomes(level, False, run(graph, variates, len(leads)))[0]
