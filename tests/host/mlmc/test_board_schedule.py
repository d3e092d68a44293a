import pytest

import rbmc
from rbmc.api import estimation
from rbmc.api.run import Run
from rbmc.mlmc import board_schedule
from rbmc.mlmc.board_schedule import BoardSchedule
from rbmc.mlmc.scheduler import Adaptive
from rbmc.mlmc.terms import Kind
from tests.cases import SDE_CASES, assert_close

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
