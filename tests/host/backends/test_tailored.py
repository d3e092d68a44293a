"""Tailored lanes are close to the mathematics, and what they leave out is supplied."""

import json
import math

import numpy as np
import pytest
from scipy.special import ndtr

import rbmc
from rbmc import SDE, Problem
from rbmc.backends.tailored import observation
from rbmc.backends.tailored.program import TailoredProgram
from rbmc.mlmc.terms import Task
from rbmc.schemes.choice import Request
from tests.cases import assert_right
from tests.support import ROOT, description_for, placed_workload
from tests.systems import (
    BARRIERS,
    CALL,
    FELLER_VIOLATED,
    HESTON_CALL,
    ONE_LEVEL,
    SEVERAL_LEVELS,
    heston,
    stock,
    stocks,
)

ON_LANES = {"tailored": "auto", "schedule": "plain"}  # point sets would take their work
CASES = ONE_LEVEL | SEVERAL_LEVELS


def workload(problem, request=None, **options):
    return placed_workload(problem, request, tailored="auto", **options)


@pytest.mark.parametrize("name", CASES)
def test_known_values(name):
    problem, value, rmse = CASES[name]
    result = rbmc.estimate(problem, rmse=4 * rmse, **ON_LANES)
    assert result.engine == "twin"
    assert result.converged
    assert abs(result.estimate - value) < 3.5 * 4 * rmse
    assert result.levels[0].correction_samples < result.levels[0].samples / 4


def test_a_step_whose_values_no_format_holds_is_refused():
    """With two noises, the step divides by a state that is absorbed at zero."""
    equations = {"dF": "F^0.5 * (a * dW1 + 0.01 * dW3)", "da": "0.4 * a * dW2"}
    system = rbmc.System(equations, {"F": 0.03, "a": 0.05}, {("W1", "W2"): -0.3}, horizon=10)
    with pytest.raises(rbmc.InputError, match="too many orders of magnitude"):
        description_for(Problem("max(0.03 - final(F), 0)", system))


def correction_share(lane, level, coupled, paths=20_000):
    sampled = lane.run(Task(lane.terms(level, coupled)[1], 0, paths))
    return sampled.values.variance / sampled.exact.variance


@pytest.mark.parametrize(
    ("name", "level"),
    [("sabr_long_dated", 8), ("heston_feller_violated", 8), ("heston_daily_barrier", 1)],
)
def test_the_correction_of_direct_samples_has_under_a_hundredth_of_the_variance(name, level):
    lane = workload(rbmc.load(ROOT / f"benchmarks/speed/workloads/{name}.toml"))
    assert not lane.program.description.paired
    assert correction_share(lane, level, False, 50_000) < 0.01


def test_a_run_that_starts_on_a_fine_level_draws_it_on_the_lane():
    result = rbmc.estimate(heston(BARRIERS, rho=0, **FELLER_VIOLATED), rmse=0.005, **ON_LANES)
    assert abs(result.estimate - 0.7487018) < 3.5 * 0.005
    assert result.levels[0].level > 4
    assert 0 < result.levels[0].correction_samples < result.levels[0].samples / 4


@pytest.mark.parametrize(
    ("problem", "most"),
    [(heston(), 0.03), (heston(BARRIERS, rho=0, **FELLER_VIOLATED), 0.06)],
    ids=["call", "double barrier"],
)
def test_the_correction_is_a_small_share_of_each_of_the_first_levels(problem, most):
    lane = workload(problem)
    first = [key for key in lane.program.settings if key[0] < lane.layout.coarsest + 3]
    assert len(first) >= 3
    assert all(correction_share(lane, *key) < most for key in first)


def test_a_lane_follows_paths_that_rest_on_a_boundary_on_a_deep_level_too():
    lane = workload(heston(BARRIERS, rho=0, **FELLER_VIOLATED), bits=12)
    assert correction_share(lane, lane.layout.coarsest + 5, False) < 0.1


def test_a_few_paths_that_part_take_no_level_off_the_lane():
    lane = workload(heston(BARRIERS, rho=0, **FELLER_VIOLATED))
    assert (lane.layout.coarsest + 6, False) in lane.program.settings


def test_level_zero_is_the_coarse_half_of_level_one():
    plan = [400_000, 40_000]
    low, exact = (rbmc.estimate(heston(), samples=plan, engine=e) for e in ("twin", "float64"))
    for level, other in zip(low.levels, exact.levels, strict=True):
        assert 0 < level.correction_samples < level.samples
        assert abs(level.mean - other.mean) < 6 * math.sqrt(other.variance / level.samples)


@pytest.mark.parametrize("bits", [1, 3, 32])
def test_the_correction_supplies_the_tails_that_are_cut_off(own_measure, bits):
    problem = Problem("max(final(x) - 3.5, 0)", SDE(0, 1, 0))
    value = math.exp(-(3.5**2) / 2) / math.sqrt(2 * math.pi) - 3.5 * ndtr(-3.5)
    result = rbmc.estimate(problem, rmse=value / 20, bits=bits, **ON_LANES)
    assert result.converged
    assert abs(result.estimate - value) < 3.5 * value / 20
    assert result.levels[0].correction == pytest.approx(result.estimate, rel=0.05)


def test_a_path_that_leaves_a_range_counts_with_its_exact_value(monkeypatch):
    monkeypatch.setattr(observation, "_STRETCHES", (0.2, 0.2, 0.2))
    problem = stock("average(x, 6)")
    lane = workload(problem, Request(levels=range(1), fixed=True))  # which keeps any level
    low, correction = (Task(term, 0, 400_000) for term in lane.terms(0))
    assert lane.program.sums(lane.job(low))[0].overflows > 40_000
    value = np.mean([100 * math.exp(0.05 * n / 6) for n in range(1, 7)])
    assert lane.run(low).values.mean == pytest.approx(value, abs=0.1)
    assert lane.run(correction).values.variance < 0.1


def test_a_rare_overflow_costs_the_host_one_substream(monkeypatch):
    monkeypatch.setattr(observation, "_STRETCHES", (0.7, 0.7, 0.7))
    lane = workload(stock("average(x, 6)"), Request(levels=range(1), fixed=True))
    task, exact_jobs, exact = Task(lane.terms(0)[0], 0, 60_001), [], TailoredProgram.exact
    job = lane.job(task)
    (whole,), values = lane.program.sums(job), lane.program.values(job)[0]
    pieces = lane.program.pieces(job, whole.overflows)
    assert tuple(np.sum([lane.program.sums(piece)[0] for piece in pieces], axis=0)) == whole

    def recorded(program, sampler, piece):
        exact_jobs.append(piece)
        return exact(program, sampler, piece)

    monkeypatch.setattr(TailoredProgram, "exact", recorded)
    moments = lane.run(task).values
    substream = job.settings.batches * lane.program.description.circuit.interleave
    assert 0 < sum(piece.draw.samples for piece in exact_jobs) <= whole.overflows * substream
    assert moments.samples == task.samples
    overflowed_mean = (moments.mean * task.samples - np.nansum(values)) / whole.overflows
    assert abs(overflowed_mean - moments.mean) > 3 * math.sqrt(moments.variance)


def test_many_overflows_cost_the_host_only_their_substreams_in_double_precision(monkeypatch):
    monkeypatch.setattr(observation, "_STRETCHES", (0.7, 0.7, 0.7))
    lane = workload(stock("average(x, 6)"), Request(levels=range(1), fixed=True))
    task, paths, exact = Task(lane.terms(0)[0], 0, 1_000_000), [], TailoredProgram.exact
    (whole,), values = lane.program.sums(lane.job(task)), lane.program.values(lane.job(task))[0]
    assert not lane.program.pieces(lane.job(task), whole.overflows)

    def recorded(program, sampler, piece):
        paths.append(piece.draw.samples)
        return exact(program, sampler, piece)

    monkeypatch.setattr(TailoredProgram, "exact", recorded)
    moments = lane.run(task).values
    assert 0 < sum(paths) < task.samples / 2
    overflowed_mean = (moments.mean * task.samples - np.nansum(values)) / whole.overflows
    assert abs(overflowed_mean - moments.mean) > 3 * math.sqrt(moments.variance)


def test_what_few_bits_cannot_resolve_runs_in_double_precision():
    result = assert_right(Problem("final(x) - 1e6", SDE(1e-3, 0.01, 1e6)), 1e-3, 1e-4, **ON_LANES)
    assert (result.engine, "few bits" in result.notes[0]) == ("float64", True)


def test_several_outputs_share_a_lane():
    call = stock("max(final(x) - 100, 0)")
    problem = Problem(
        {"call": call.expectation, "far": "1e6 + final(x)"}, call.process, {"r": 0.05}
    )
    outputs = rbmc.estimate(problem, rmse=0.02, **ON_LANES).outputs
    assert outputs["call"].estimate == pytest.approx(10.450584 * math.exp(0.05), abs=0.07)
    assert outputs["far"].estimate == pytest.approx(1e6 + 100 * math.exp(0.05), abs=0.07)


@pytest.fixture(scope="module")
def lane(tmp_path_factory):
    path = tmp_path_factory.mktemp("lanes") / "heston.json"
    description_for(heston(), 32).write(path)
    return path


def test_equal_descriptions_give_equal_digits(lane):
    plan = {"samples": [0, 0, 5000, 500]}
    assert rbmc.estimate(heston(), tailored=lane, **plan) == rbmc.estimate(
        heston(), engine="twin", **plan
    )


@pytest.mark.parametrize(
    "problem",
    [
        heston(r=0),
        heston(xi=0.28, kappa=4.5),
        heston(rho=-0.6, theta=0.045),
        heston(horizon=1.1),
        heston(CALL.replace("100", "95")),
    ],
    ids=["rate", "variance", "correlation", "horizon", "strike"],
)
def test_nearby_parameters_need_no_new_lane(lane, problem):
    result = rbmc.estimate(problem, rmse=0.03, tailored=lane, schedule="plain")
    assert abs(result.estimate - rbmc.estimate(problem, rmse=0.005).estimate) < 0.1
    assert result.levels[0].correction_samples < result.levels[0].samples / 10


def test_one_asset_of_equal_ones_may_change(tmp_path):
    def basket(first):
        return stocks("max(final(S1 + S2) - 200, 0)", [first, 0.2], [100, 100], 0.3)

    description_for(basket(0.2), 32).write(path := tmp_path / "lane.json")
    assert rbmc.estimate(basket(0.21), rmse=0.1, tailored=path).converged


@pytest.mark.parametrize(
    ("problem", "cause"),
    [(heston(theta=1.0), "other parameters"), (heston(BARRIERS), "another structure")],
)
def test_a_lane_is_refused_for_what_it_does_not_hold(lane, problem, cause):
    with pytest.raises(rbmc.InputError, match=cause):
        rbmc.estimate(problem, rmse=0.1, tailored=lane)


def test_bad_descriptions(lane, tmp_path):
    stored, path = json.loads(lane.read_text()), tmp_path / "lane.json"
    for content, cause in [
        (None, "No such file"),
        ("[" * 100_000, "not the description"),
        (json.dumps(stored | {"version": 3}), "upgrade"),
        (json.dumps(stored | {"pace": [1, 1]}), "damaged"),
        (json.dumps(stored | {"graph": 3}), "damaged"),
    ]:
        if content:
            path.write_text(content)
        with pytest.raises(rbmc.InputError, match=cause):
            rbmc.estimate(heston(), tailored=path)


@pytest.mark.parametrize(
    ("problem", "options", "cause"),
    [
        (Problem("norm(x)", rbmc.BrownianBridge()), {}, "Gaussian"),
        (Problem(lambda paths: paths.final, SDE(0, 1, 0)), {}, "Python function"),
        (heston(), {"sensitivities": ["S"]}, "sensitivity"),
        (heston(), {"engine": "float32"}, "no lanes"),
    ],
)
def test_what_no_lane_can_hold(problem, options, cause):
    with pytest.raises(rbmc.InputError, match=cause):
        rbmc.estimate(problem, tailored="auto", **options)


def test_a_checkpoint_keeps_its_lane(tmp_path):
    file = tmp_path / "saved"
    first = rbmc.estimate(heston(), rmse=0.1, engine="twin", checkpoint=file)
    assert rbmc.estimate(heston(), rmse=0.1, checkpoint=file) == first
    assert_right(heston(), HESTON_CALL, 0.02, checkpoint=file)
    saved = file.read_bytes()
    for other in ({"engine": "float32"}, {"engine": "twin", "bits": 8}):
        with pytest.raises(rbmc.InputError, match="another problem or run"):
            rbmc.estimate(heston(), rmse=0.1, checkpoint=file, **other)
    assert file.read_bytes() == saved


def test_bits_set_those_of_a_normal():
    low = (workload(stock("final(x)"), bits=bits).backend.normal_bits for bits in (32, 6, 14, 20))
    assert list(low) == [10, 6, 12, 16]
