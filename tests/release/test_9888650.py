"""What the users of release 9888650 stored keeps working."""

import json

import pytest

import rbmc
from rbmc.backends.tailored.description import read_description
from tests.release import comparison
from tests.release.comparison import assert_keeps
from tests.release.runs_9888650 import DESCRIBED, FIXTURES, PLANNED, PROBLEMS, SAVED, described

RELEASED = json.loads((FIXTURES / "results.json").read_text())


@pytest.mark.parametrize("key", PLANNED)
def test_a_fixed_plan_gives_the_released_result(key):
    name, options = PLANNED[key]
    assert_keeps(rbmc.estimate(PROBLEMS[name], **options).to_dict(), RELEASED[key])


@pytest.mark.parametrize("name", DESCRIBED)
def test_a_released_description_gives_its_digits(name):
    result = rbmc.estimate(PROBLEMS[name], **described(name))
    assert_keeps(result.to_dict(), RELEASED[f"{name}-tailored"])


@pytest.mark.parametrize("name", DESCRIBED)
def test_a_released_description_keeps_the_hash_that_its_bitstream_reports(name):
    file = FIXTURES / f"{name}.json"
    assert read_description(file).name == json.loads(file.read_text())["hash"]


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
    result, whole = continued(key, tmp_path), RELEASED[f"{key}-whole"]
    if rmse := SAVED[key][1].get("rmse"):
        assert result.rmse <= rmse
        assert abs(result.estimate - whole["estimate"]) < 4 * rmse
    else:
        assert_keeps(result.to_dict(), whole)
