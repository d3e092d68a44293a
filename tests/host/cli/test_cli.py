import json

import pytest

import rbmc
from rbmc.presentation import with_error
from tests.support import EXAMPLES, command

ASIAN = EXAMPLES / "asian_call.toml"


def test_run_prints_the_estimate_and_the_levels():
    done = command("run", ASIAN, "--rmse", 0.01)
    assert done.returncode == 0
    assert float(done.stdout.split()[1]) == pytest.approx(5.7631, abs=0.03)
    assert "variance" in done.stdout


def test_every_example_is_printed_and_loads(tmp_path):
    names = command("example").stdout.split()
    assert names == sorted(path.stem for path in EXAMPLES.glob("*.toml"))
    assert all(rbmc.load(EXAMPLES / f"{name}.toml") for name in names)
    assert command("example", "asian_call", cwd=tmp_path).stdout == ASIAN.read_text()


def test_json_is_the_python_result():
    done = command("run", ASIAN, "--samples", "1e4,100", "--seed", 5, "--set", "K=105", "--json")
    expected = rbmc.estimate(rbmc.load(ASIAN, {"K": 105}), samples=[10_000, 100], seed=5)
    assert json.loads(done.stdout) == expected.to_dict()
    assert expected.random_bits > 10_000 * 64


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        (("run", "absent.toml"), 2, "absent.toml: cannot be read"),
        (("run", ASIAN, "--rmse", -1), 2, "rmse: must be a positive number"),
        (("run", ASIAN, "--samples", "ten"), 2, "samples: must be whole numbers"),
        (("run", ASIAN, "--set", "K"), 2, "NAME=VALUE"),
        (("run", ASIAN, "--engine", "twin", "--port", "auto"), 2, "port: "),
        (("run", ASIAN, "--port", "absent-port"), 4, "absent-port: there is no such port"),
        (("example", "asian"), 2, "did you mean 'asian_call'"),
        (("build", "--board", "ulx3s-85"), 2, "did you mean 'ulx3s-85f'"),
    ],
)
def test_failures_have_a_status_and_one_message(arguments, status, message):
    done = command(*arguments)
    assert (done.returncode, done.stdout) == (status, "")
    assert message in done.stderr.splitlines()[-1]
    assert "Traceback" not in done.stderr


def test_values_are_shown_to_the_digits_of_their_error():
    assert with_error(10.450584, 0.00512) == "10.4506 ± 0.0051"
    assert with_error(1.00234e-9, 1.2e-11) == "1.002e-09 ± 1.2e-11"
    assert with_error(123456.7, 250) == "1.2346e+05 ± 2.5e+02"
