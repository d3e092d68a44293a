"""What the users of releases from 9888650 on stored keeps working."""

import json
from functools import cache

import pytest

import rbmc
from rbmc.backends.tailored.description import read_description
from tests.release import comparison, runs_9754ebe, runs_9888650, runs_bfb6e2a
from tests.release.comparison import assert_keeps
from tests.release.runs_9888650 import on_description


def each(table, prefix=""):
    """Runs a test for each entry of that table, in each release."""
    return pytest.mark.parametrize(
        ("release", "key"),
        [
            pytest.param(release, key, id=f"{release.FIXTURES.name}-{key}")
            for release in (runs_9888650, runs_bfb6e2a, runs_9754ebe)
            for key in getattr(release, table)
            if key.startswith(prefix)
        ],
    )


@cache
def released(release):
    return json.loads((release.FIXTURES / "results.json").read_text())


@each("PLANNED")
def test_a_fixed_plan_gives_the_released_result(release, key):
    name, options = release.PLANNED[key]
    result = rbmc.estimate(release.PROBLEMS[name], **options)
    assert_keeps(result.to_dict(), released(release)[key])


@each("DESCRIBED")
def test_a_released_description_gives_its_digits(release, key):
    result = on_description(release.FIXTURES, release.PROBLEMS[key], key, release.DESCRIBED[key][1])
    assert_keeps(result.to_dict(), released(release)[f"{key}-tailored"])


@each("DESCRIBED")
def test_a_released_description_keeps_the_hash_that_its_bitstream_reports(release, key):
    file = release.FIXTURES / f"{key}.json"
    assert read_description(file).name == json.loads(file.read_text())["hash"]


def continued(release, key, tmp_path):
    name, options, _ = release.SAVED[key]
    file = release.FIXTURES / f"{key}.checkpoint"
    return comparison.continued(file, release.PROBLEMS[name], options, tmp_path)


@each("SAVED", "finished")
def test_a_finished_checkpoint_needs_no_more_samples(release, key, tmp_path):
    result, saved = continued(release, key, tmp_path), released(release)[key]
    assert result.estimate == pytest.approx(saved["estimate"], rel=1e-12)
    assert result.steps == saved["steps"]


@each("SAVED", "stopped")
def test_a_stopped_checkpoint_keeps_its_samples_and_goes_on(release, key, tmp_path):
    result, whole = continued(release, key, tmp_path), released(release)[f"{key}-whole"]
    if rmse := release.SAVED[key][1].get("rmse"):
        assert result.rmse <= rmse
        assert abs(result.estimate - whole["estimate"]) < 4 * rmse
    else:
        assert_keeps(result.to_dict(), whole)
