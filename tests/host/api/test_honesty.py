"""Problems on which an error bar easily lies."""

import json
import math
import re

import numpy as np
import pytest
from scipy.special import ndtr

import rbmc
from rbmc import Problem
from rbmc.backends.lanes import Answer
from rbmc.backends.sampler import Sampler
from rbmc.engines.workload import Layout, Workload, draw_of
from rbmc.mlmc.ledger import Ledger
from rbmc.mlmc.terms import Kind, Task, Term
from rbmc_model.job import MAX_COUNT
from rbmc_model.payoff import Sums
from tests.cases import (
    CALL,
    GAUSSIAN_CASES,
    HARD_CASES,
    HATS,
    PATH_CASES,
    SDE_CASES,
    assert_solved,
    black_scholes,
)
from tests.support import EXAMPLES, command, compiled

BROWNIAN_SDE = rbmc.SDE(0, 1, 0)


@pytest.mark.parametrize("name", HARD_CASES)
def test_known_values_on_the_gateware_arithmetic(name, own_measure):
    assert_solved(*HARD_CASES[name])


@pytest.mark.parametrize(
    ("problem", "value", "rmse"),
    [
        (Problem("final(x)", rbmc.SDE(1, 0.5, 2)), 3, 1e-3),  # every difference vanishes
        (Problem("7", BROWNIAN_SDE), 7, 1e-9),
        (Problem("final(x)", rbmc.SDE(0, 0, 0)), 0, 1e-9),
        (Problem("final(x)", rbmc.SDE("-x^2", 0, 1)), 0.5, 1e-4),
        (Problem("1e9 + final(x)", rbmc.SDE(0, 1e-3, 0)), 1e9, 1e-5),
        (Problem("norm(x)", rbmc.Kernel(0)), 0, 1e-9),
        (black_scholes(f"{CALL} * (minimum(x) > 100)"), 0, 1e-3),
        (black_scholes(f"{CALL} * (maximum(x) > 99)"), 10.450584, 0.02),
        (black_scholes("log(final(x))", sigma=1, r=0), math.log(100) - 0.5, 2e-3),
        (Problem("sqrt(final(x))", rbmc.SDE(1, "2 * sqrt(x)", 0)), math.sqrt(2 / math.pi), 5e-3),
        (Problem("final(x)", rbmc.SDE("1 - x", "sqrt(x)", 0)), 1 - 1 / math.e, 2e-3),
        (
            Problem("final(x)", rbmc.SDE("0.5 - x", "sqrt(x * (1 - x))", 0.9)),
            0.5 + 0.4 / math.e,
            2e-3,
        ),
    ],
)
def test_degenerate_problems(problem, value, rmse):
    assert_solved(problem, value, rmse)


@pytest.mark.parametrize(
    "process", [BROWNIAN_SDE, rbmc.BrownianMotion(), rbmc.BrownianMotion(1, HATS)]
)
def test_a_rare_event_that_few_bits_cannot_reach(process, own_measure):
    value = math.exp(-(3.5**2) / 2) / math.sqrt(2 * math.pi) - 3.5 * ndtr(-3.5)
    assert_solved(Problem("max(final(x) - 3.5, 0)", process), value, value / 8)


@pytest.mark.parametrize("strike", [300, 1000])
@pytest.mark.parametrize("options", [{"rmse": 0.05}, {"samples": [1000, 100]}], ids=str)
def test_an_event_that_no_sample_saw_is_not_zero_plus_minus_zero(strike, options, own_measure):
    result = rbmc.estimate(black_scholes(CALL, K=strike), **options)
    assert abs(result.estimate) < 1e-3
    assert result.std_error > 1e-5
    assert any("no sample differed" in note for note in result.notes)


def test_tails_too_heavy_for_the_tables_go_to_float64():
    problem = Problem("exp(3 * final(x)) * (final(x) < 1) + (final(x) > 5.5) * 1e9", BROWNIAN_SDE)
    result = rbmc.estimate(problem, samples=[1000, 100, 100])
    assert result.engine == "float64"
    assert result.rmse > 1e9 * ndtr(-5.5)


@pytest.mark.parametrize(
    "problem",
    [
        Problem("sqrt(final(x))", rbmc.BrownianMotion()),
        Problem("sqrt(final(x) + 4)", BROWNIAN_SDE),  # too rare for the pilot's plain samples
        Problem("log(final(x)) > 0", BROWNIAN_SDE),
        Problem("1 / max(final(x), 0)", BROWNIAN_SDE),
        Problem("final(x)", rbmc.SDE("sqrt(x)", 1, 0.1)),  # the noise carries it over the boundary
        Problem("final(x)", rbmc.SDE("x^2", 0.1, 3)),  # explodes
    ],
)
def test_samples_that_are_not_finite_are_counted_in_an_error(problem):
    with pytest.raises(rbmc.InputError, match=r"[1-9]\d* of \d+ samples .* NaN or infinite"):
        rbmc.estimate(problem, rmse=1e-4)


def test_slow_convergence_ends_with_the_bias_seen():
    result = rbmc.estimate(Problem("maximum(x)", rbmc.FractionalBrownianMotion(0.05)), rmse=0.01)
    assert not result.converged
    assert result.bias > result.levels[-1].mean > 0.1
    assert "bias" in result.notes[1]


def test_more_than_two_to_the_32_samples_on_a_level():
    scheme, program = compiled(SDE_CASES["european_call"].problem)
    workload, ledger = Workload(Sampler(scheme), Layout(0, program)), Ledger()
    term, samples = Term(0, False, Kind.LOW_PRECISION), 2**34 + 5
    ledger.open_round({term: samples}, workload.job_samples)
    for task in ledger.waiting:
        assert task.samples <= MAX_COUNT
        value = 60_000 if task.number % 2 else -60_000
        sums = Sums(value * task.samples, value**2 * task.samples, 0)
        answer = Answer(program, job := workload.job(task))
        answer.record(job, (sums,))
        ledger.round[task] = workload.moments_of(answer)
    moments = ledger.moments()[term].values
    assert moments.samples == samples
    assert moments.variance == pytest.approx((60_000 * program.scale.unit) ** 2)


def test_no_stream_is_shared():
    draws = [
        draw_of(Task(Term(level, coupled, kind, points), number, 1), seed)
        for seed in (0, 1, 2, 2**32, 2**32 + 1, 2**64)
        for level in range(12)
        for coupled in (False, True)
        for kind, points in [
            *((kind, 1) for kind in Kind),
            *((Kind.EXACT, n) for n in (64, 128)),
        ]
        for number in (0, 1, 2, 2**32)
    ]
    assert len({stream for draw in draws for stream in draw[1:]}) == 2 * len(draws)


def test_a_tolerance_of_days_is_announced_and_can_be_cut_short():
    options = "--rmse", 1e-7, "--schedule", "plain", "--max-time", 5, "--json"
    done = command("run", EXAMPLES / "european_call.toml", *options)
    result = json.loads(done.stdout)
    assert (done.returncode, result["converged"]) == (3, False)
    assert abs(result["estimate"] - 10.450584) < 4 * result["rmse"]
    assert re.search("expected time is about .* (days|years)", done.stderr)


@pytest.mark.parametrize(
    ("case", "factor"),
    [
        (SDE_CASES["european_call"], 10),
        (PATH_CASES["digital_call"], 4),
        (GAUSSIAN_CASES["brownian_laplace"], 3),
    ],
    ids=["european", "digital", "laplace"],
)
def test_the_true_error_over_many_seeds(case, factor):
    """A quick version of benchmarks/honesty.py. Forty seeds know an rmse to about 11%."""
    rmse = factor * case.rmse
    estimates = [rbmc.estimate(case.problem, rmse=rmse, seed=seed).estimate for seed in range(40)]
    assert math.sqrt(np.mean((np.array(estimates) - case.value) ** 2)) <= 1.1 * rmse


@pytest.mark.parametrize("process", [rbmc.BrownianMotion(), rbmc.SDE("0", "1", 0)])
def test_a_remote_event_is_a_probability_within_its_error_bar(process):
    result = rbmc.estimate(Problem("final(x) > 5.612", process), rmse=1e-6)
    assert result.estimate >= 0
    assert abs(result.estimate - ndtr(-5.612)) < 3 * result.rmse
    assert result.estimate or any("an event that none saw" in note for note in result.notes)
    assert not any("heavy" in note for note in result.notes)


def test_a_function_of_a_whole_sheet_has_no_bias():
    """The value is extrapolated from exact sheets on grids of 8, 16 and 32 cells a side."""
    problem = Problem("1 / integral(exp(-x))", rbmc.FractionalBrownianSheet(0.5))
    result = rbmc.estimate(problem, rmse=1e-3)
    assert result.converged
    assert result.estimate == pytest.approx(0.98706, abs=3e-3)
