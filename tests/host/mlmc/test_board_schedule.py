from dataclasses import replace

import pytest

import rbmc
from rbmc.api import estimation
from rbmc.api.run import Run
from rbmc.mlmc import board_schedule
from rbmc.mlmc.board_schedule import BoardSchedule
from rbmc.mlmc.goals import Goal
from rbmc.mlmc.ledger import Ledger
from rbmc.mlmc.observer import Observer
from rbmc.mlmc.rounds import Rounds
from rbmc.mlmc.scheduler import Adaptive
from rbmc.mlmc.terms import Kind
from tests.cases import SDE_CASES, assert_close
from tests.host.mlmc.test_scheduler import COSTS, MadeUp, hierarchy_of

EUROPEAN, RMSE = SDE_CASES["european_call"], 7e-4


@pytest.fixture(scope="module")
def assessments():
    """Before each round of a run. The twin stands in for the board."""
    seen, deciding = [], BoardSchedule.next_samples

    def recording(schedule, assessment):
        seen.append(assessment)
        return deciding(schedule, assessment)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(BoardSchedule, "next_samples", recording)
        patch.setattr(estimation, "Adaptive", BoardSchedule)
        patch.setattr(Run, "_select_boards", lambda run, workload: 20.0)
        result = rbmc.estimate(EUROPEAN.problem, rmse=RMSE, schedule="plain")
    assert_close(result, EUROPEAN.value, RMSE)
    return seen


def decisions(assessment):
    return (schedule(RMSE).next_samples(assessment) for schedule in (BoardSchedule, Adaptive))


def test_several_levels_are_opened_at_once(assessments):
    board, plain = decisions(assessments[1])
    assert max(board).level > max(plain).level


def test_the_board_works_ahead_while_the_host_opens_a_deep_level(assessments, monkeypatch):
    monkeypatch.setattr(board_schedule, "_LEAST_JOBS", 0)
    opening = next(each for each in assessments if each.levels.stop == assessments[-1].levels[-1])
    board, plain = decisions(opening)
    assert {term.kind for term in plain} == {Kind.EXACT}

    def time(samples, kind):
        return sum(opening.hierarchy.cost(t) * n for t, n in samples.items() if t.kind is kind)

    assert time(board, Kind.LOW_PRECISION) == pytest.approx(time(board, Kind.EXACT), rel=0.01)


@pytest.mark.parametrize("speedup", [1, 3, 10])
def test_the_host_shares_the_lanes_level_so_that_both_end_together(speedup):
    alone = hierarchy_of((Kind.LOW_PRECISION, Kind.CORRECTION), finest=0)
    (level,) = alone.levels.values()
    beside = tuple(term._replace(beside_lanes=True) for term in level.plain)
    hierarchy = replace(
        alone,
        levels={0: replace(level, beside_lanes=beside)},
        costs=COSTS | {Kind.LOW_PRECISION: COSTS[Kind.LOW_PRECISION] / speedup},
        costs_beside_lanes=COSTS,
    )
    ledger, last_round = Ledger(), {}
    goals = [Goal(hierarchy, BoardSchedule(1e-4))]
    rounds = Rounds(goals, ledger, Observer(), lambda: last_round.update(tasks=list(ledger.round)))
    assert rounds.complete(MadeUp(0, lambda level: 0))
    (end,), times = rounds.assess(), {True: 0, False: 0}
    for term, _, samples in last_round["tasks"]:
        times[term == level.plain[0]] += hierarchy.cost(term) * samples
    assert times[False] == pytest.approx(times[True], rel=0.02)
    assert end.std_error <= 1e-4
    assert end.estimate == pytest.approx(1, abs=4e-4)
