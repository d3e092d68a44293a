"""Each operation in machine code, against numpy and scipy."""

from functools import partial
from itertools import product

import numpy as np
import pytest

from rbmc.backends.native import quick
from rbmc.graph.nodes import OPERATIONS, SIMPLE_POWERS, apply
from tests.host.backends.machines import ARITY, BINARY, in_machine_code

POWERS = [SIMPLE_POWERS[power] for power in (-16, -1.5, -1, -0.5, 0.5, 1, 2, 2.5, 3, 15.5)]
UNARY = sorted(OPERATIONS.keys() - {"lookup", *ARITY, *SIMPLE_POWERS.values()})
SPECIAL = [0.0, 1.0, -1.0, 0.5, 2.0, -2.0, 3.0, -3.0, -2.5, np.inf, -np.inf, np.nan]


def ordinary(dtype):
    random = np.random.default_rng(0)
    reach = np.log(np.finfo(dtype).max)
    anywhere = np.exp(random.uniform(-1.1 * reach, reach, 4000)) * random.choice([-1, 1], 4000)
    near = [random.uniform(-limit, limit, 4000) for limit in (1, 6, 40, 1.1 * reach)]
    return np.concatenate([anywhere, *near, 1 - np.geomspace(1e-12, 1, 200)]).astype(dtype)


def assert_agrees(name, arguments, dtype, last_places):
    found = in_machine_code(partial(apply, name), *arguments, dtype=dtype)
    with np.errstate(all="ignore"):
        wanted = OPERATIONS[name](*(np.array(a, np.float64) for a in arguments)).astype(dtype)
        allowed = np.finfo(dtype).eps * last_places * np.abs(wanted) + np.finfo(dtype).tiny
        right = (found == wanted) | (np.abs(found - wanted) <= allowed)
    right = np.where(np.isfinite(wanted), right, found == wanted) | np.isnan(found) & np.isnan(
        wanted
    )
    assert right.all(), ([a[~right][:4] for a in arguments], found[~right][:4], wanted[~right][:4])


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("name", UNARY)
def test_a_function_is_right_to_a_few_last_places(name, dtype):
    x = np.append(ordinary(dtype), np.array(SPECIAL, dtype))
    if name in ("sin", "cos", "tan"):
        x = x[~(np.isfinite(x) & (np.abs(x) > np.finfo(dtype).eps ** -0.7))]
    # The rounding of its argument's square goes into a normal tail.
    assert_agrees(name, [x], dtype, 6 + 2 * np.minimum(abs(x), 40) ** 2 * (name == "ndtr"))


@pytest.mark.parametrize("name", POWERS)
def test_a_simple_power(name):
    x = np.append(np.random.default_rng(0).uniform(-9, 9, 1000), [0, np.inf, np.nan])
    assert_agrees(name, [x], np.float64, 12)


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("name", BINARY)
def test_an_operation_on_two(name, dtype):
    drawn = np.random.default_rng(0).uniform(-5, 5, (2, 2000))
    arguments = np.hstack([drawn, np.array(list(product(SPECIAL, SPECIAL))).T]).astype(dtype)
    assert_agrees(name, list(arguments), dtype, 40 if name == "power" else 0)


@pytest.mark.parametrize("name", sorted(quick.OPERATIONS.keys() - ARITY.keys()))
def test_a_quick_function_is_right_to_five_digits_and_passes_nan_on(name):
    sizes = np.geomspace(1e-2 if name.startswith("power") else 1e-30, 80, 4000)
    x = np.concatenate([sizes, -sizes, [0, np.nan]]).astype(np.float32)
    found = in_machine_code(partial(apply, name), x, dtype=np.float32, revised=True)
    np.testing.assert_allclose(found, apply(name, x.astype(np.float64)), rtol=1e-5)


def test_the_quick_exponential_saturates():
    x = np.array([-np.inf, -1e30, -89, 89, 1e30, np.inf])
    found = in_machine_code(np.exp, x, dtype=np.float32, revised=True)
    np.testing.assert_allclose(found, np.repeat([0, np.exp(88)], 3), rtol=1e-5)


def test_a_sine_stays_bounded_where_its_argument_means_nothing():
    assert np.abs(in_machine_code(np.sin, np.geomspace(1e10, 1e300, 1000))).max() <= 1
