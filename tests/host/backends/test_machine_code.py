"""Machine code in double and single precision agrees with numpy, on any processor."""

import re
import subprocess
import sys

import numpy as np
import pytest
from llvmlite import binding

import rbmc
from rbmc.backends.native import jit
from rbmc.backends.native.code import Code
from rbmc.backends.native.pipeline import Pipeline
from rbmc.backends.native.walk import walk
from rbmc.backends.native.words import HalfWords, Lengthened, PointSets, Source
from rbmc.backends.piloting import piloted
from rbmc.backends.sampler import Sampler
from rbmc.graph.arithmetic import Arithmetic
from rbmc.graph.listing import Listing
from rbmc.graph.nodes import OPERATIONS, State, Variate, apply, lookup
from rbmc.graph.noise import Noise, Stream
from rbmc.graph.step_graph import StepGraph
from rbmc.mlmc.moments import Moments
from rbmc.schemes.choice import Request
from rbmc_model.cache import cache_root
from tests.cases import CALL, GAUSSIAN_CASES, PATH_CASES, black_scholes
from tests.host.backends.machines import ARITY, NARROWER, compiling_for, in_machine_code
from tests.host.graph.random_graphs import by_numpy, random_graph
from tests.support import EXAMPLES, draw

SWING = rbmc.System({"dq": "p * dt", "dp": "-q * dt + dW"}, {"q": 0, "p": 0}, horizon=3)


@pytest.mark.parametrize("seed", range(12))
def test_double_precision_equals_numpy(seed):
    graph, drawn = random_graph(seed), draw(1 + 211 * seed)
    found = Pipeline(Listing(graph), Source()).run(drawn)
    for name, wanted in by_numpy(graph, drawn).items():
        np.testing.assert_allclose(found[name], wanted, rtol=0, atol=1e-12, err_msg=str(name))


@pytest.mark.parametrize("revised", [False, True])
@pytest.mark.parametrize("seed", range(12, 18))
def test_single_precision_follows_double_precision_on_the_lengthened_words(seed, revised):
    listing, drawn = Listing(random_graph(seed)), draw(3000)
    single, double = (
        Pipeline(listing, kind(revised=revised)).run(drawn) for kind in (HalfWords, Lengthened)
    )
    for name in double:
        assert 0 < np.sqrt(np.mean((single[name] - double[name]) ** 2)) < 0.02, name


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("length", [1, 8, 17, 64, 65, 128, 129])
def test_a_table_gives_its_entries_in_registers_or_not(length, dtype):
    table, places = np.arange(length) ** 2 + 0.5, np.arange(3 * length) * 7 % length
    found = in_machine_code(lambda place: lookup(table, place), places, dtype=dtype)
    assert np.array_equal(found, table[places])


def test_revised_single_precision_follows_a_barrier_on_a_state_without_noise():
    sampler = Sampler(piloted(rbmc.Problem("maximum(q) > 1", SWING), Request()).scheme)
    single, double = (
        sampler.moments(5, False, draw(5000), kind(revised=True))[0].mean
        for kind in (HalfWords, Lengthened)
    )
    assert double > 0.2
    assert single == pytest.approx(double, abs=0.003)


@pytest.mark.parametrize("expectation", ["maximum(q) > 1", "final(p) * (minimum(q) > -0.5)"])
def test_straight_lines_give_the_digits_of_bridges_without_variance(expectation):
    scheme = piloted(rbmc.Problem(expectation, SWING), Request()).scheme
    lines, bridges = (
        by_numpy(scheme.graph(5, True, arithmetic), draw(2000))
        for arithmetic in (Arithmetic.DOUBLE, Arithmetic.SINGLE)
    )
    assert all(np.array_equal(lines[name], bridges[name]) for name in bridges)


def test_revised_single_precision_sums_two_moments():
    graph = random_graph(12)
    pipeline = Pipeline(Listing(StepGraph(graph.steps, graph.outputs)), HalfWords(revised=True))
    found, values = pipeline.moments(draw(40_001)), pipeline.run(draw(40_001))
    for summed, output in zip(found, values.values(), strict=True):
        assert summed[:3] == pytest.approx(Moments.of(output)[:3], rel=1e-10)


def test_many_functions_are_called_and_give_the_same_digits():
    def waves(x):
        return sum(np.sin(x + n) * (2 + np.cos(x)) ** (n / 7) for n in range(20))

    x = np.linspace(-3, 3, 100)
    called = in_machine_code(waves, x)
    np.testing.assert_allclose(called, waves(x), rtol=0, atol=1e-13)
    inlined = sum(in_machine_code(lambda x, n=n: np.sin(x + n), x) for n in range(60))
    assert np.array_equal(
        in_machine_code(lambda x: sum(np.sin(x + n) for n in range(60)), x), inlined
    )


@pytest.mark.parametrize("paths", [1, 100, 40_001])
def test_moments_summed_block_by_block_are_those_of_the_paths(paths):
    graph = random_graph(12)
    pipeline = Pipeline(Listing(StepGraph(graph.steps, graph.outputs)), HalfWords())
    found, values = pipeline.moments(draw(paths)), pipeline.run(draw(paths))
    assert pipeline.moments(draw(paths)) == found
    for summed, output in zip(found, values.values(), strict=True):
        assert list(summed) == pytest.approx(list(Moments.of(output)), rel=1e-10)


def test_many_states_and_noises():
    noises = [Noise(Stream(number, 3), 3) for number in range(64)]
    states = [State(number) for number in range(64)]
    for number, (state, noise) in enumerate(zip(states, noises, strict=True)):
        state.becomes(0.9 * states[number - 1] + Variate(noise))
    graph = StepGraph(3, dict(enumerate(states)))
    found, wanted = Pipeline(Listing(graph), Source()).run(draw(100)), by_numpy(graph, draw(100))
    np.testing.assert_allclose(list(found.values()), list(wanted.values()), atol=1e-12)
    assert np.abs(np.corrcoef(list(found.values())) - np.eye(64)).max() < 0.5


@pytest.mark.parametrize("cpu", NARROWER)
@pytest.mark.parametrize(
    "source", [Source(), HalfWords(), HalfWords(revised=True), PointSets(points=64)], ids=repr
)
def test_a_narrower_processor_gives_the_same_digits(cpu, source):
    listing = Listing(random_graph(5))
    native = Pipeline(listing, source).run(draw(256))
    with compiling_for(cpu):
        narrowed = Pipeline(listing, source).run(draw(256))
    assert all(np.array_equal(native[name], narrowed[name]) for name in native)


@pytest.mark.slow
@pytest.mark.parametrize("cpu", NARROWER)
@pytest.mark.parametrize("engine", ["twin", "float32"])
def test_a_narrower_processor_gives_the_same_result(cpu, engine):
    for problem, _, rmse in (PATH_CASES["barrier_call"], GAUSSIAN_CASES["bridge_area"]):
        native = rbmc.estimate(problem, rmse=rmse / 2, engine=engine)
        with compiling_for(cpu):
            assert rbmc.estimate(problem, rmse=rmse / 2, engine=engine) == native


def test_the_code_has_only_what_every_processor_computes_alike():
    x = State(0)
    outputs = {
        name: apply(name, *[x] * ARITY.get(name, 1)) for name in OPERATIONS if name != "lookup"
    }
    outputs["lookup"] = lookup(np.array([0.3, 0.7]), x > 0)
    structure = Listing(StepGraph(1, outputs)).structure
    walk.__wrapped__(code := Code("walk"), structure, np.dtype(np.float64), (0,))
    text = code.finish()
    called = set(re.findall(r'declare .*@"?([\w.]+?)\.(?:v\d+)?f64', text))
    assert called == {"llvm.fma", "llvm.sqrt", "llvm.fabs", "llvm.copysign"}
    assert not re.search(r"\b(fast|reassoc|contract|afn|arcp|fptosi|fptoui)\b", text)
    assert len(re.findall("declare", text)) == len(called)
    binding.parse_assembly(text).verify()


def kernels():
    return set((cache_root() / "kernels").iterdir())


@pytest.mark.parametrize("engine", ["twin", "float32"])
def test_other_parameters_and_levels_compile_nothing(engine, monkeypatch):
    rbmc.estimate(black_scholes(CALL), rmse=0.003, engine=engine)
    monkeypatch.setattr(jit, "cached_bytes", None)
    other = black_scholes(CALL, x0=90, K=93, sigma=0.25, r=0.01)
    assert rbmc.estimate(other, rmse=0.001, engine=engine).converged


@pytest.mark.slow
def test_the_cache_is_used_and_may_be_damaged_or_unwritable(tmp_path, monkeypatch):
    def printed():
        line = [sys.executable, "-m", "rbmc", "run", EXAMPLES / "european_call.toml", "--json"]
        return subprocess.run(line, capture_output=True, check=True).stdout

    monkeypatch.setenv("RBMC_CACHE", str(tmp_path))
    first = printed()
    made = {path: path.stat().st_mtime_ns for path in kernels()}
    assert printed() == first
    assert {path: path.stat().st_mtime_ns for path in kernels()} == made
    for number, path in enumerate(made):
        path.write_bytes(path.read_bytes()[: number * 100])
    assert printed() == first
    monkeypatch.setenv("RBMC_CACHE", str(next(iter(made)) / "not a folder"))
    assert printed() == first
