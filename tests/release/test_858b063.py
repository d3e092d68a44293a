"""What release 858b063 offered, and what its users stored, keeps working."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import rbmc
from rbmc.api.checkpoint.encoding import decode
from tests.cases import ASIAN, black_scholes
from tests.release import comparison
from tests.release.comparison import assert_keeps
from tests.release.runs_858b063 import FIXTURES, PLANNED, PROBLEMS, SAVED

RELEASED = json.loads((FIXTURES / "results.json").read_text())


@pytest.mark.parametrize("key", PLANNED)
def test_a_fixed_plan_gives_the_released_result(key):
    name, options = PLANNED[key]
    result = rbmc.estimate(PROBLEMS[name], **options)
    assert result.estimate == pytest.approx(RELEASED[key]["estimate"], rel=1e-12, abs=0)
    assert_keeps(result.to_dict(), RELEASED[key])


def continued(key, tmp_path):
    name, options, _ = SAVED[key]
    return comparison.continued(FIXTURES / f"{key}.checkpoint", PROBLEMS[name], options, tmp_path)


@pytest.mark.parametrize("key", [key for key in SAVED if key.startswith("finished")])
def test_a_finished_checkpoint_needs_no_more_samples(key, tmp_path):
    result, released = continued(key, tmp_path), RELEASED[key]
    assert result.estimate == pytest.approx(released["estimate"], rel=1e-12)
    assert result.steps == released["steps"]


@pytest.mark.parametrize("key", [key for key in SAVED if key.startswith("stopped")])
def test_a_stopped_checkpoint_keeps_its_samples_and_goes_on(key, tmp_path):
    result, stopped, whole = continued(key, tmp_path), RELEASED[key], RELEASED[f"{key}-whole"]
    for level, earlier in zip(result.levels, stopped["levels"], strict=False):
        assert level.samples >= earlier["samples"]
    if rmse := SAVED[key][1].get("rmse"):
        assert result.rmse <= rmse
        assert abs(result.estimate - whole["estimate"]) < 4 * rmse
    else:
        assert_keeps(result.to_dict(), whole)


def test_a_checkpoint_stopped_among_its_lattices_goes_on(tmp_path):
    file = Path(shutil.copy(FIXTURES / "asian_call_v1.checkpoint", tmp_path))
    assert decode(file.read_bytes()).ledger.waiting
    result = rbmc.estimate(black_scholes(ASIAN), rmse=0.002, seed=7, checkpoint=file)
    assert result.converged
    assert abs(result.estimate - 5.7631) < 3 * 0.002


def test_a_released_checkpoint_is_not_mixed_with_single_precision(tmp_path):
    file = Path(shutil.copy(FIXTURES / "finished.checkpoint", tmp_path))
    with pytest.raises(rbmc.InputError, match="engine is twin, rtl or board there and float32"):
        rbmc.estimate(PROBLEMS["european"], rmse=0.005, engine="float32", checkpoint=file)
    assert file.read_bytes() == (FIXTURES / "finished.checkpoint").read_bytes()


def test_a_program_that_uses_every_public_name_and_option(tmp_path):
    line = [sys.executable, Path(__file__).with_name("program.py")]
    printed = subprocess.run(line, cwd=tmp_path, stdout=subprocess.PIPE, check=True).stdout
    assert_keeps(json.loads(printed), json.loads((FIXTURES / "program.json").read_text()))
