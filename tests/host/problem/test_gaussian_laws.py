"""What the exact schemes know of a Gaussian process, against closed forms."""

import math

import numpy as np
import pytest
from scipy.special import zeta

import rbmc
from rbmc.problem.definition import resolve
from rbmc.problem.gaussian import factors
from rbmc.problem.gaussian.integrands import is_affine
from rbmc.problem.gaussian.nested_grids import nested_grids
from rbmc.problem.gaussian.statistics import Statistics

MOTION, FELLER_VIOLATED = rbmc.BrownianMotion(), rbmc.FractionalBrownianMotion(0.1)


def ornstein(length):
    return rbmc.Kernel(f"exp(-abs(s - t) / {length})")


def law_of(process):
    return resolve(rbmc.Problem("norm(x)", process))[0]


def joint_law(expectation, process):
    return Statistics(*resolve(rbmc.Problem(expectation, process))).linear_parts


@pytest.mark.parametrize(
    ("weight", "process", "variance"),
    [
        ("1", FELLER_VIOLATED, 1 / 2.2),
        ("1", ornstein(1e-6), 2e-6 - 2e-12),
        ("1", rbmc.Kernel("max(1 - abs(s - t) / 0.001, 0)"), 1e-3 - 1e-6 / 3),
        ("1", rbmc.Kernel("(s < 0.3) * (t < 0.3) + (s >= 0.3) * (t >= 0.3)"), 0.58),
        ("1", rbmc.Kernel("exp(-(sin(3 * pi * (s - t)) / 1e-4)^2)"), 1e-4 / math.sqrt(math.pi)),
        (
            "1",
            rbmc.Kernel("exp(-((s - t) / 1e-4)^2) + exp(-((s + t - 1) / 1e-4)^2)"),
            2e-4 * math.sqrt(math.pi) - 2e-8,
        ),
        ("cos(40 * pi * t)", rbmc.Kernel("cos(40 * pi * (s - t))"), 1 / 4),
        ("cos(256 * pi * t)", MOTION, 0.5 / (256 * math.pi) ** 2),
        ("(0.3 < t < 0.300001)", MOTION, 1e-12 * (0.3 + 1e-6 / 3)),
        ("1 / t", MOTION, 2),
        ("1 / sqrt(1 - t)", rbmc.Kernel(1), 4),
        ("3", rbmc.FractionalBrownianSheet(0.2, 5, 2), 9 * (2**2.4 / 2.4) ** 5),
    ],
    ids=str,
)
def test_the_variance_of_a_weighted_integral(weight, process, variance):
    joint = joint_law(f"integral({weight} * x)", process)
    assert joint.covariances[0, 0] == pytest.approx(variance, rel=1e-5, abs=0)


def test_the_joint_law_of_several_statistics():
    joint = joint_law("integral(x + t) * integral(t * x) * final(x)", MOTION)
    expected = [[1 / 3, 5 / 24, 1 / 2], [5 / 24, 2 / 15, 1 / 3], [1 / 2, 1 / 3, 1]]
    assert joint.covariances == pytest.approx(np.array(expected))
    assert joint.means == pytest.approx([1 / 2, 0, 0])


def test_a_divergent_integral_has_no_law():
    assert joint_law("integral(x / t)", ornstein(1)) is None


@pytest.mark.parametrize(
    ("process", "sums", "tolerance"),
    [
        (rbmc.BrownianBridge(2), [zeta(2 * n) * (2 / math.pi) ** (2 * n) for n in (1, 2, 3)], 1e-9),
        (rbmc.FractionalBrownianSheet(0.5, 3), [2.0**-3, 6.0**-3, 15.0**-3], 1e-9),
        (rbmc.Kernel("min(s, t)"), [1 / 2, 1 / 6, 1 / 15], 1e-6),
        (rbmc.Kernel("cos(2048 * pi * (s - t) / 8)"), [1, 1 / 2, 1 / 4], 1e-6),
        *[
            (ornstein(c), [1, c - c * c / 2, 1.5 * c * c * (1 - c)], 3e-3)
            for c in (0.01, 0.002, 1e-5)
        ],
        (rbmc.Spectrum("i^-1.0125"), zeta(1.0125 * np.arange(1, 4)), 1e-6),
        (rbmc.Spectrum("(i <= 100000) / 100000"), [1, 1e-5, 1e-10], 1e-9),
        (
            rbmc.Spectrum("(1 + cos(pi * i)) * i^-1.5"),
            [2 ** (-n / 2) * zeta(1.5 * n) for n in (1, 2, 3)],
            1e-6,
        ),
    ],
    ids=lambda part: str(part)[:50],
)
def test_the_power_sums_of_the_eigenvalues(process, sums, tolerance):
    assert law_of(process).norm_law.power_sums == pytest.approx(sums, rel=tolerance, abs=0)


@pytest.mark.parametrize(
    "process",
    [
        rbmc.BrownianBridge(2),
        ornstein(0.03),
        FELLER_VIOLATED,
        rbmc.Kernel("exp(-((s - t) / 0.02)^2) * (1 + s) * (1 + t)"),
        rbmc.Kernel("exp(-(s - t)^2)"),
        rbmc.Kernel("cos(50 * (s - t))"),
        rbmc.Kernel("(s - 0.5) * (t - 0.5)"),  # a chain through its zero would forget the sign
        rbmc.Kernel("min(s, t) * (abs(s - 0.5) > 0.1) * (abs(t - 0.5) > 0.1)"),
    ],
    ids=str,
)
def test_the_nodes_have_the_kernels_covariance(process):
    kernel = law_of(process).kernel
    grids = nested_grids(kernel, kernel.timeline, may_be_even=True)
    level = (256 // (len(grids.nodes) - 1)).bit_length()
    times = grids.at(level)
    factor = grids.factor(times)
    matrix = factor.values(np.eye(factor.normals))
    assert np.abs(matrix @ matrix.T - kernel(times[:, None], times)).max() < 1e-7
    assert times[::2] == pytest.approx(grids.at(level - 1), abs=1e-15)


def test_a_matrix_that_is_no_covariance_is_refused():
    with pytest.raises(rbmc.InputError, match="indefinite"):
        factors.cholesky(np.array([[1, 1.1], [1.1, 1]]), np.arange(2))


@pytest.mark.parametrize(
    ("covariance", "length"),
    [
        ("exp(-abs(s - t) / 1e-5)", 1e-5),
        ("min(s, t) + 0.01 * exp(-((s - t) / 1e-3)^2)", 1e-3),
        ("cos(2000 * (s - t))", 1e-3),
    ],
)
def test_the_shortest_scale_of_a_kernel_is_found(covariance, length):
    scales = law_of(rbmc.Kernel(covariance)).kernel.scales(np.array([0.2, 0.7]))
    assert ((length / 2 < scales) & (scales < 3 * length)).all()


@pytest.mark.parametrize(
    ("expectation", "affine"),
    [
        ("exp(final(x)) * (integral(abs(x)) - 2 * average(x > t))", True),
        ("norm(x)^2", True),
        ("integral(x) + (integral(x) > 0)", False),
        ("integral(x) * integral(x^2)", False),
    ],
)
def test_what_is_linear_in_its_integrals(expectation, affine):
    functional = resolve(rbmc.Problem(expectation, MOTION))[1]
    assert is_affine(functional.outer, functional.integrands) == affine
