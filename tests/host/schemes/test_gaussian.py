import dataclasses
import math

import numpy as np
import pytest
from scipy.special import ndtri

import rbmc
from rbmc import Problem
from rbmc.problem.definition import resolve
from rbmc.problem.gaussian.eigensystem import Decay
from rbmc.schemes.gaussian import a_priori
from rbmc.schemes.gaussian.karhunen_loeve import SECOND_MOMENTS
from rbmc_model import karhunen_loeve, levy_ciesielski, table
from rbmc_model.job import Job
from tests.cases import GAUSSIAN_CASES, HATS, LAPLACE, assert_close, assert_solved
from tests.support import compiled, draw, exact_differences

ROOT_2_OVER_PI = math.sqrt(2 / math.pi)  # the mean size of a standard normal


def law_of(process):
    return resolve(Problem("norm(x)", process))[0]


@pytest.mark.parametrize("name", GAUSSIAN_CASES)
def test_known_values_on_the_gateware_arithmetic(name):
    assert_solved(*GAUSSIAN_CASES[name])


@pytest.mark.parametrize(
    ("expectation", "process", "value"),
    [
        ("final(x)^2", rbmc.BrownianMotion(0.3), 0.3),
        ("abs(final(x))", rbmc.BrownianMotion(0.25, HATS), ROOT_2_OVER_PI / 2),
        ("abs(integral(t * x))", rbmc.BrownianMotion(), ROOT_2_OVER_PI * math.sqrt(2 / 15)),
        ("integral(x)^2", rbmc.BrownianBridge(2), 8 / 12),
        ("exp(integral(1 - 2 * x^2))", rbmc.BrownianBridge(), math.e * (2 / math.sinh(2)) ** 0.5),
        ("average(abs(x))", rbmc.BrownianMotion(4, HATS), ROOT_2_OVER_PI * 4 / 3),
        (LAPLACE, rbmc.Kernel("min(s, t)", 2), math.cosh(2) ** -0.5),
        ("norm(x)", rbmc.Kernel("s * t"), ROOT_2_OVER_PI / math.sqrt(3)),
        ("integral(x)^2", rbmc.Kernel("exp(-abs(s - t))"), 2 / math.e),
        ("final(x)^2", rbmc.FractionalBrownianMotion(0.8, 0.5), 0.5**1.6),
        ("average(x^2)", rbmc.FractionalBrownianSheet(0.7, 3, 1.2), (1.2**1.4 / 2.4) ** 3),
        ("integral(x)^2", rbmc.FractionalBrownianSheet(0.5), 1 / 9),
        ("norm(x)^2", rbmc.Spectrum("i^-1.2"), 5.591582),
        ("norm(x)^2", rbmc.Spectrum("2^-i"), 1),
    ],
    ids=str,
)
def test_other_problems_on_the_gateware_arithmetic(expectation, process, value):
    assert_solved(Problem(expectation, process), value, 2e-3)


@pytest.mark.parametrize(
    ("expectation", "process", "value"),
    [
        ("integral(abs(x))", rbmc.BrownianBridge(), math.sqrt(math.pi / 32)),
        ("integral(x^4)", rbmc.BrownianMotion(0.5), 0.125),
        ("integral((x - t)^2)", rbmc.BrownianMotion(), 1 / 2 + 1 / 3),
        ("integral(abs(x))", rbmc.FractionalBrownianMotion(0.7), ROOT_2_OVER_PI / 1.7),
        ("integral(abs(x))", rbmc.FractionalBrownianSheet(0.8), ROOT_2_OVER_PI / 1.8**2),
        ("integral(t * x^2)", rbmc.BrownianMotion(1, HATS), 1 / 3),
        (lambda paths: paths.x**2 @ paths.weights, rbmc.BrownianBridge(1, HATS), 1 / 6),
        (lambda paths: paths.x[:, -1] ** 2, rbmc.SDE(0, 1, 0, 0.5), 0.5),
        (lambda paths: abs(paths.coefficients[:, 0]), rbmc.Spectrum("i^-3"), ROOT_2_OVER_PI),
    ],
    ids=lambda part: "callable" if callable(part) else str(part),
)
def test_other_functionals_run_on_float64(expectation, process, value):
    assert_solved(Problem(expectation, process), value, 4e-3, engine="float64")


def test_a_callable_must_give_a_number_for_each_path():
    with pytest.raises(rbmc.InputError, match="one real number for each"):
        rbmc.estimate(Problem(lambda paths: paths.x, rbmc.BrownianMotion()))


@pytest.mark.parametrize("name", GAUSSIAN_CASES)
def test_rtl_gives_the_digits_of_the_twin(name):
    rtl, twin = (
        rbmc.estimate(GAUSSIAN_CASES[name].problem, samples=[500, 200, 99, 33, 5], engine=engine)
        for engine in ("rtl", "twin")
    )
    assert rtl == dataclasses.replace(twin, engine="rtl")


@pytest.mark.parametrize("name", GAUSSIAN_CASES)
@pytest.mark.parametrize("level", [1, 2, 4, 9])
def test_model_follows_double_precision_sample_by_sample(name, level):
    scheme, program = compiled(GAUSSIAN_CASES[name].problem, coarsest=1)
    job = Job(program.settings[level, level > 1], draw(200))
    on_hats = isinstance(job.settings, levy_ciesielski.LevyCiesielskiSettings)
    samples = (levy_ciesielski if on_hats else karhunen_loeve).run(program.memory, *job)
    hardware = program.scale.unit * samples.differences + (0 if level > 1 else program.scale.offset)
    exact = exact_differences(scheme, job)
    assert not samples.overflowed.any()
    assert np.mean(np.abs(hardware - exact)) < 0.005


@pytest.mark.parametrize("eigenvalue", ["i^-2", "i^-2.4", "i^-1.3", "i^-2 / log(i + 1)^3", "i^-5"])
@pytest.mark.parametrize("extra", [0, 3])
def test_the_lane_gets_the_papers_bit_numbers(eigenvalue, extra):
    scheme, program = compiled(Problem("norm(x)", rbmc.Spectrum(eigenvalue)), extra_bits=extra)
    beta, alpha = scheme.law.decay
    for (level, _), settings in program.settings.items():
        m, i = 2**level, np.arange(1, 2**level + 1)
        paper = beta * np.log2(m / i) + max(alpha, 0) * np.log2(np.log2(m + 1) / np.log2(i + 1))
        expected = np.minimum(np.ceil(np.maximum(paper, 1).round(9)) + extra, 32)
        entries = program.memory[table.TERMS :][:m]
        bits = karhunen_loeve.bits_of(entries, settings.fine_budget, settings.least_bits)
        assert np.array_equal(bits, expected)
    assert m == 4096


def test_levels_beyond_the_table_continue_on_the_cpu():
    problem, value, _ = GAUSSIAN_CASES["brownian_laplace"]
    result = rbmc.estimate(problem, samples=[0] * 11 + [2000, 50, 50])
    assert result.engine == "twin"
    assert [level.correction_samples > 0 for level in result.levels] == [True, True, False]
    assert "levels from 13 on" in result.notes[0]
    assert abs(result.estimate - value) < 3 * result.rmse


def test_extra_bits_shrink_the_differences():
    paper, generous = (
        rbmc.estimate(GAUSSIAN_CASES["bridge_area"].problem, samples=[4000] * 6, extra_bits=extra)
        for extra in (0, 8)
    )
    assert generous.levels[5].variance < paper.levels[5].variance
    assert generous.bias < paper.bias


@pytest.mark.parametrize(
    ("hurst", "published"),
    [(0.7, [0.374533, 0.025034, 0.007288]), (0.3, [0.436226, 0.061593, 0.027311])],
)
def test_fbm_eigenvalues(hurst, published):
    law = law_of(rbmc.FractionalBrownianMotion(hurst))
    assert law.eigenvalues(3) == pytest.approx(published, abs=5e-6)
    assert law.trace == pytest.approx(1 / (2 * hurst + 1))


def test_a_finer_grid_keeps_the_signs_of_the_eigenfunctions():
    law = law_of(rbmc.Kernel("exp(-abs(s - t))"))
    times = np.linspace(0, 1, 4097)
    overlaps = (law.functions(times, 512) * law.functions(times, 1024)[:, :512]).mean(axis=0)
    assert overlaps.min() > 0.5


@pytest.mark.parametrize(
    ("process", "decay"),
    [
        (rbmc.FractionalBrownianSheet(0.75, 3), (2.5, -5)),
        (rbmc.Spectrum("3 / (i^2 * log(i + 1)^2)"), (2, 2)),
        (rbmc.Kernel("min(s, t) - s * t"), (2, 0)),
    ],
)
def test_beta_and_alpha(process, decay):
    assert law_of(process).decay == pytest.approx(decay, abs=0.03)


def test_negative_eigenvalues_at_rounding_level_are_tolerated():
    assert_solved(Problem("norm(x)^2", rbmc.Kernel("exp(-(s - t)^2)")), 1, 5e-3)


@pytest.mark.parametrize(
    ("process", "message"),
    [
        (rbmc.Kernel("abs(s - t)"), "covariance: is indefinite"),
        (rbmc.Kernel("-min(s, t)"), "covariance: is indefinite"),
        (rbmc.Kernel("min(s, t) - 1e-3"), "covariance: is indefinite"),
        (rbmc.Kernel("s"), "covariance: .*swapped"),
        (rbmc.Kernel("1 / abs(s - t)"), "covariance: must be finite"),
        (rbmc.Spectrum("1 / i"), "eigenvalue: .*summable"),
        (rbmc.Spectrum("1"), "eigenvalue: .*summable"),
        (rbmc.Spectrum("i^-2 + 1e-9 / sqrt(i)"), "eigenvalue: .*summable"),
        (rbmc.Spectrum("(5 - i) / i^4"), "eigenvalue: .* at i = 6"),
        (rbmc.FractionalBrownianMotion(1), "hurst"),
        (rbmc.FractionalBrownianSheet(0.5, 2.5), "dimension"),
        (rbmc.BrownianMotion(1, "levy"), "expansion"),
    ],
    ids=str,
)
def test_what_is_no_gaussian_process_is_refused(process, message):
    with pytest.raises(rbmc.InputError, match=f"process.{message}"):
        Problem("norm(x)", process)


def test_a_spectrum_has_no_paths():
    with pytest.raises(rbmc.InputError, match="no paths"):
        rbmc.estimate(Problem("maximum(x)", rbmc.Spectrum("i^-2")))


# Worked out by hand for eps = e^-4.
@pytest.mark.parametrize(
    ("decay", "finest", "first"),
    [
        (Decay(3), 6, 1054),  # e^8 / 2^1.5
        (Decay(2), 12, 5962),  # 4 e^8 / 2
        (Decay(2, 2), 8, 2067),  # e^8 ln 4 / 2
        (Decay(1.5, 1), 20, 24194),  # e^12 / 4 / 2^0.75
    ],
)
def test_a_priori_schedule_in_each_regime(decay, finest, first):
    samples = a_priori.samples(math.exp(-4), decay)
    assert (len(samples), samples[0]) == (finest, first)
    assert samples[1] == pytest.approx(first * 2 ** (-(decay.beta + decay.alpha) / 2), abs=1)


def test_the_papers_schedule_runs():
    problem, value, _ = GAUSSIAN_CASES["spectrum_norm"]
    result = rbmc.estimate(problem, rmse=0.003, schedule="paper")
    assert [level.samples for level in result.levels] == a_priori.samples(0.003, Decay(3))
    assert result.levels[0].level == 1
    assert_close(result, value, result.rmse)
    with pytest.raises(rbmc.InputError, match="needs level 20"):
        rbmc.estimate(GAUSSIAN_CASES["bridge_norm_kl"].problem, rmse=1e-3, schedule="paper")


def test_the_second_moments_of_few_bit_normals():
    for bits in (0, 1, 5, 16, 19):
        missing = 1 - np.mean(ndtri((np.arange(2**bits) + 0.5) / 2**bits) ** 2)
        assert 1 - SECOND_MOMENTS[bits] == pytest.approx(missing, rel=1e-9 if bits <= 16 else 0.01)
