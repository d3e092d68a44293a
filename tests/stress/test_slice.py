"""A slice of the stress test: each family must answer within a budget, and be right."""

from contextlib import suppress
from itertools import islice

import pytest

import rbmc
from benchmarks.stress.attempt import can_be_tailored, solve, tailored_options
from benchmarks.stress.catalog import EVENT_FAMILIES, FAMILIES, FIRST_EVENT_SEED, trials_from
from benchmarks.stress.transformations import TRANSFORMATIONS
from rbmc.engines.workload import Workload
from tests.support import description_for

# A run is deterministic, so a budget of steps fails on every machine alike, as a time cannot.
BUDGET = 3e8
ATTEMPTS = 3  # some families hold problems that need far more, such as a chance of 6e-6
TAILORED = ("dates", "path", "curves", "boundary-cev", "system-heston-barrier")


class OverBudget(BaseException):
    """Passes through `solve`, which takes any `Exception` for a crash."""


@pytest.fixture
def assert_answers(monkeypatch):
    run, steps = Workload.run, []

    def counted(workload, task):
        level, coupled, _, points, _ = task.term
        steps.append(task.samples * points * workload.scheme.steps(level, coupled))
        if sum(steps) > BUDGET:
            raise OverBudget
        return run(workload, task)

    def check(trials, options=None):
        for trial in islice(trials, ATTEMPTS):
            steps.clear()
            with suppress(OverBudget):
                outcome = solve(trial, options)
                assert outcome.converged, outcome
                assert not outcome.wrong, outcome
                return
        pytest.fail("no answer within the budget")

    monkeypatch.setattr(Workload, "run", counted)
    return check


@pytest.mark.parametrize("family", FAMILIES)
def test_a_generated_problem_converges_to_its_value(family, assert_answers):
    assert_answers(trials_from(0, [family]))


@pytest.mark.parametrize("family", EVENT_FAMILIES)
def test_a_generated_problem_with_events_converges_to_its_value(family, assert_answers):
    assert_answers(trials_from(FIRST_EVENT_SEED, [family]))


@pytest.mark.parametrize("transformation", [name for name in TRANSFORMATIONS if name != "none"])
def test_a_transformed_problem_keeps_its_value(transformation, assert_answers):
    trials = trials_from(0, ["curves-term", "system-rates"], transformed=True)
    assert_answers(trial for trial in trials if trial.transformation == transformation)


@pytest.mark.parametrize("first", range(0, 400, 100))
def test_a_generated_problem_gets_a_lane_or_the_cause(first, tmp_path):
    lanes = 0
    for trial in islice(filter(can_be_tailored, trials_from(first, list(FAMILIES))), 6):
        try:
            lanes += bool(description_for(rbmc.load(trial.save(tmp_path))).circuit.step)
        except rbmc.InputError as error:
            assert "can hold the problem, as " in str(error)
    assert lanes >= 4


@pytest.mark.parametrize("family", [name for name in FAMILIES if name.startswith(TAILORED)])
def test_on_a_tailored_lane(family, assert_answers):
    assert_answers(filter(can_be_tailored, trials_from(0, [family])), tailored_options())
