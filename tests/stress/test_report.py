"""The stress test's verdict, and its record of outcomes."""

from benchmarks.stress.attempt import Outcome
from benchmarks.stress.report import append_outcome, failures, read_outcomes


def runs(count, error, family="boundary-cir", status="converged"):
    return [Outcome(0, family, "time", 1.0, 0.5, status, 0.1, "", 1 + 0.5 * error)] * count


def test_four_wrong_in_two_thousand_pass_and_five_do_not():
    assert not failures(runs(1996, 0) + runs(4, 3.6))
    assert failures(runs(1995, 0) + runs(5, 3.6)) == ["5 of 2000 are converged and wrong"]


def test_nine_in_ten_must_answer():
    assert not failures(runs(90, 0) + runs(10, 0, status="refused"))
    assert failures(runs(89, 0) + runs(11, 0, status="hung")) == ["only 89 of 100 converge"]


def test_a_family_that_errs_to_one_side_fails():
    outcomes = runs(100, 0) + runs(10, -1.2, "slow-stopped")
    assert failures(outcomes) == ["slow-stopped has a mean error of -1.20 rmse"]


def test_outcomes_are_read_as_they_were_recorded(tmp_path):
    outcomes = runs(1, 0) + runs(1, 2, "boundary-cev")
    for outcome in outcomes:
        append_outcome(tmp_path / "record", outcome)
    assert read_outcomes(tmp_path / "record") == outcomes
