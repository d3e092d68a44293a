"""Words, normals and point sets in machine code."""

import numpy as np
import pytest
from scipy.special import ndtr, ndtri
from scipy.stats import chisquare, qmc

from rbmc.backends.native import sobol
from rbmc.backends.native.lfsr import Generators
from rbmc.backends.native.moments import moments
from rbmc.backends.native.pipeline import Pipeline
from rbmc.backends.native.variates import variates
from rbmc.backends.native.words import HalfWords, Lengthened, PointSets
from rbmc.graph.listing import Listing
from rbmc.graph.nodes import Variate
from rbmc.graph.noise import Noise, Shape, Stream
from rbmc.graph.step_graph import StepGraph
from rbmc.mlmc.moments import Moments
from rbmc_model import lfsr
from tests.support import draw


def normals_of(words, dtype):
    (stage,), drawn = variates(Noise(Stream(0, 1), 1), words, np.dtype(dtype), 32, 1, False)
    stage()
    return drawn


def test_the_exact_normal_is_right_to_the_last_places():
    tail = np.geomspace(1, 2**31, 1 << 15).astype(np.uint32) - 1
    words = np.concatenate([tail, ~tail, np.linspace(0, 2**32 - 1, 1 << 16).astype(np.uint32)])
    wanted = ndtri((words + 0.5) / 2**32)
    np.testing.assert_allclose(normals_of(words, np.float64), wanted, rtol=2e-15)


def test_the_approximate_normal_is_close_and_symmetric():
    cells = np.arange(1 << 16, dtype=np.uint16)
    drawn = normals_of(cells, np.float32)
    errors = drawn - ndtri((cells + 0.5) / 2**16)
    assert np.sqrt(np.mean(errors**2)) < 0.004
    assert np.abs(errors).max() < 0.016
    assert np.array_equal(drawn, -drawn[::-1])


def test_streams_abreast_are_each_an_lfsr():
    generators, words = Generators(), np.empty((2, 50, 32), np.uint32)
    generators.start(7)
    registers = generators.states.reshape(4, 32).tolist()
    for half in words:
        generators.filling(half)()
    for lane in (0, 31):
        stream = sum(row[lane] << 32 * n for n, row in enumerate(registers))
        assert np.array_equal(words[:, :, lane].ravel(), lfsr.words(stream, 100))


def test_xoshiro_streams_follow_the_published_recurrence():
    generators, halves = Generators(xoshiro=True), np.empty((50, 2, 32), np.uint16)
    generators.start(7)
    s = generators.states.reshape(4, 32).copy()
    generators.filling(halves)()
    for high, low in halves.astype(np.uint32):
        assert np.array_equal(high << 16 | low, s[0] + s[3])
        shifted = s[1] << 9
        for target, source in ((2, 0), (3, 1), (1, 2), (0, 3)):
            s[target] ^= s[source]
        s[2] ^= shifted
        s[3] = s[3] << 11 | s[3] >> 21


def drawn_from(source, paths, count, streams=1, shape=Shape.INDEPENDENT):
    """Returns a source's variates as [stream, variate, path]."""
    noises = [Noise(Stream(number, count), count, shape=shape) for number in range(streams)]
    graph = StepGraph(count, {}, {n: (Variate(noise),) for n, noise in enumerate(noises)})
    return np.array(list(Pipeline(Listing(graph), source).run(draw(paths)).values()))


@pytest.mark.parametrize("revised", [False, True])
def test_few_bits_give_few_values_and_the_lengthened_words_are_uniform(revised):
    assert len(np.unique(drawn_from(HalfWords(bits=3, revised=revised), 1000, 2))) == 8
    words = (
        (ndtr(drawn_from(Lengthened(revised=revised), 20_000, 2)) * 2**32).astype(np.int64).ravel()
    )
    for shift in (24, 12, 4):
        assert chisquare(np.bincount(words >> shift & 255)).pvalue > 1e-3


@pytest.mark.parametrize("bits", [3, 16])
def test_normals_drawn_in_one_stage_are_those_of_the_half_words(bits):
    stream = Stream(0, 4)

    def traced(noise):
        graph = StepGraph(4, {}, {"normal": (Variate(noise),)})
        source = HalfWords(bits=bits, revised=True)
        return Pipeline(Listing(graph), source).run(draw(5000))["normal"]

    at_once, from_words = Noise(stream, 4), Noise(stream, 4, bits=np.full(4, 16))
    assert np.array_equal(traced(at_once), traced(from_words))


def test_precise_normals_are_far_closer_to_those_of_double_precision():
    exact = drawn_from(Lengthened(revised=True), 20_000, 2)
    usual, precise = (
        np.abs(drawn_from(HalfWords(revised=True, precise=flag), 20_000, 2) - exact).mean()
        for flag in (False, True)
    )
    assert precise < 1e-4 < usual / 20


def test_the_points_are_scipys():
    low, middle, top = sobol._tables()
    numbers = np.arange(1 << 14)
    gray = numbers ^ numbers >> 1
    reversed_words = low[:, gray % 32] ^ middle[:, (gray >> 5) % 256] ^ top[:, gray >> 13]
    points = sum((reversed_words >> bit & 1) * 0.5 ** (bit + 1) for bit in range(32))
    assert np.array_equal(points.T, qmc.Sobol(sobol.DIMENSIONS, scramble=False).random(1 << 14))


@pytest.mark.parametrize("points", [64, 1024, 1 << 16])
def test_a_set_has_one_point_in_each_stratum_and_in_each_square(points):
    uniform = ndtr(drawn_from(PointSets(points=points), 3 * points, 4, streams=2))
    sets, side = uniform.reshape(2, 4, 3, points), int(points**0.5)
    assert (np.sort((sets * points).astype(int)) == np.arange(points)).all()
    squares = (sets[0, 0] * side).astype(int) * side + (sets[1, 0] * side).astype(int)
    assert (np.sort(squares) == np.arange(points)).all()
    assert not np.array_equal(sets[:, :, 0], sets[:, :, 1])


@pytest.mark.parametrize("shape", [Shape.INDEPENDENT, Shape.INCREMENTS])
def test_a_single_point_is_independent_normals(shape):
    """This holds also beyond the dimensions that Sobol points give."""
    drawn = drawn_from(PointSets(points=64), 250 * 64, 128, streams=2, shape=shape)
    for point in (0, 1, 37):
        one = drawn.reshape(256, 250, 64)[:, :, point]
        assert chisquare(np.bincount((ndtr(one) * 64).astype(int).ravel())).pvalue > 1e-3
        correlations = np.corrcoef(one)[np.triu_indices(256, 1)]
        assert np.std(correlations) == pytest.approx(250**-0.5, rel=0.02)
        assert np.abs(correlations).max() < 5.5 * 250**-0.5


@pytest.mark.parametrize("count", [1, 15, 16, 1001])
def test_moments_equal_numpys(count):
    values = 1e6 + np.random.default_rng(0).exponential(size=count)
    assert list(moments(values)) == pytest.approx(list(Moments.of(values)), rel=1e-10)
    assert moments(np.full(count, 0.1))[1:] == (0.1, 0, 0, 0)
