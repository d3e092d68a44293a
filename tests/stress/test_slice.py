"""A slice of the stress test: the first problem of each family must converge to its value."""

import pytest

from benchmarks.stress.attempt import can_be_tailored, solve, tailored_options
from benchmarks.stress.catalog import FAMILIES, trials_from
from benchmarks.stress.transformations import TRANSFORMATIONS
from rbmc.engines.workload import Workload

# A run is deterministic, so a budget of steps fails on every machine alike, as a time cannot.
BUDGET = 1e9
TAILORED = ("dates", "path", "curves", "boundary-cev", "system-heston-barrier")


@pytest.fixture(autouse=True)
def budget(monkeypatch):
    run, steps = Workload.run, []

    def counted(workload, task):
        level, coupled, _, points = task.term
        steps.append(task.samples * points * workload.scheme.steps(level, coupled))
        assert sum(steps) <= BUDGET, "no answer within the budget"
        return run(workload, task)

    monkeypatch.setattr(Workload, "run", counted)


@pytest.mark.parametrize("family", FAMILIES)
def test_a_generated_problem_converges_to_its_value(family):
    outcome = solve(next(trials_from(0, [family])))
    assert outcome.converged, outcome
    assert not outcome.wrong, outcome


@pytest.mark.parametrize("transformation", [name for name in TRANSFORMATIONS if name != "none"])
def test_a_transformed_problem_keeps_its_value(transformation):
    trials = trials_from(0, ["curves-term", "system-rates"], transformed=True)
    outcome = solve(next(trial for trial in trials if trial.transformation == transformation))
    assert outcome.converged, outcome
    assert not outcome.wrong, outcome


@pytest.mark.parametrize("family", [name for name in FAMILIES if name.startswith(TAILORED)])
def test_on_a_tailored_lane(family):
    outcome = solve(next(filter(can_be_tailored, trials_from(0, [family]))), tailored_options())
    assert outcome.converged, outcome
    assert not outcome.wrong, outcome
