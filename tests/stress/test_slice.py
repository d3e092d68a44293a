"""A slice of the stress test: the first problem of each family."""

import pytest

from benchmarks.stress.attempt import can_be_tailored, solve, tailored_options
from benchmarks.stress.catalog import FAMILIES, trials_from

# Some problems of these take minutes, so they are cut short and need only not be wrong.
DEAR = ("rare", "sensitivity")
SECONDS_FOR_THE_DEAR = 4
TAILORED = ("dates", "path", "curves", "edge-cev", "system-heston-barrier")


@pytest.mark.parametrize("family", FAMILIES)
def test_a_generated_problem_converges_to_its_value(family):
    limit = SECONDS_FOR_THE_DEAR if family.startswith(DEAR) else None
    outcome = solve(next(trials_from(0, [family])), max_time=limit)
    assert outcome.converged or (limit and "stopped after" in outcome.note), outcome
    assert not outcome.wrong, outcome


@pytest.mark.parametrize("family", [name for name in FAMILIES if name.startswith(TAILORED)])
def test_on_a_tailored_lane(family):
    outcome = solve(next(filter(can_be_tailored, trials_from(0, [family]))), tailored_options())
    assert outcome.converged, outcome
    assert not outcome.wrong, outcome
