import numpy as np
import pytest
from scipy.special import ndtri

import rbmc
from rbmc import Problem
from rbmc.api import approximations
from tests.cases import CALL, HATS, black_scholes
from tests.support import EXAMPLES, command

BRIDGE = Problem("norm(x)", rbmc.BrownianBridge(expansion=HATS))


@pytest.mark.parametrize("level", range(1, 8))
def test_bits_consumed_are_the_papers(level):
    assert rbmc.sample(BRIDGE, level=level, count=3).bits == 2 ** (level + 2) - 2 * level - 4
    refined = rbmc.sample(black_scholes(CALL), level=level, bridge_level=level, count=3)
    assert refined.bits == 2 ** (level + 2) * (2**level - 1)
    assert refined.values.shape == (3, 4**level + 1)


def test_bits_of_a_karhunen_loeve_sum():
    assert rbmc.sample(Problem("norm(x)", rbmc.BrownianMotion()), level=2).bits == 4 + 2 + 1 + 1


@pytest.mark.parametrize(
    ("bits", "midpoints", "optimal"),
    [
        (1, 0.37861, 0.36338),
        (2, 0.14675, 0.13944),
        (4, 0.023613, 0.022225),
        (8, 7.9798e-4, 7.4322e-4),
        (10, 1.6117e-4, 1.4968e-4),
        (12, 3.3813e-5, 3.1344e-5),
        (16, 1.6008e-6, 1.4806e-6),
        (20, 8.0543e-8, 7.4399e-8),
    ],
)
def test_mean_square_error_of_the_p_bit_normal(bits, midpoints, optimal):
    cells = np.arange(2**bits)
    middles, means = approximations.midpoints(cells, bits), approximations.cell_means(cells, bits)
    assert 1 - np.mean(means**2) == pytest.approx(optimal, rel=1e-4)
    assert 1 - np.mean(middles * (2 * means - middles)) == pytest.approx(midpoints, rel=1e-4)


def test_normals_fill_their_cells_evenly():
    drawn = rbmc.sample(bits=3, count=80_000)
    points, counts = np.unique(drawn.values, return_counts=True)
    assert drawn.bits == 3
    assert points == pytest.approx(ndtri((np.arange(8) + 0.5) / 8))
    assert np.abs(counts - 10_000).max() < 400
    assert set(rbmc.sample(bits=1, count=50, cell_means=True).values.round(4)) == {-0.7979, 0.7979}


@pytest.mark.parametrize(
    ("process", "covariance", "options"),
    [
        (
            rbmc.BrownianBridge(2, HATS),
            lambda s, t: np.minimum(s, t) - s * t / 2,
            {"extra_bits": 8},
        ),
        (rbmc.BrownianMotion(2, HATS), np.minimum, {"extra_bits": 8}),
        (rbmc.BrownianBridge(2), lambda s, t: np.minimum(s, t) - s * t / 2, {"extra_bits": 8}),
        (rbmc.BrownianMotion(2), np.minimum, {"extra_bits": 8}),
        (rbmc.Kernel("exp(-abs(s - t))"), lambda s, t: np.exp(-abs(s - t)), {"extra_bits": 8}),
        (rbmc.SDE(0, 1, 0, 2), np.minimum, {"level": 2, "bits": 12, "bridge_level": 4}),
    ],
)
def test_paths_have_their_covariance(process, covariance, options):
    drawn = rbmc.sample(Problem("norm(x)", process), count=40_000, **{"level": 5} | options)
    expected = covariance(drawn.times[:, None], drawn.times)
    assert np.abs(np.cov(drawn.values.T) - expected).max() < 0.06


def test_refinement_keeps_the_milstein_points():
    plain, refined = (rbmc.sample(black_scholes(CALL), level=3, bridge_level=n) for n in (0, 2))
    assert np.array_equal(refined.values[:, ::4], plain.values)


def test_an_option_of_another_process_is_refused():
    with pytest.raises(rbmc.InputError, match="bridge_level: does not apply"):
        rbmc.sample(BRIDGE, bridge_level=2)


def test_command_writes_arrays_tables_and_pictures(tmp_path):
    file = EXAMPLES / "bridge_area.toml"
    for name in ("a.npy", "a.csv", "a.png"):
        done = command("sample", file, "--level", 3, "--count", 2, "--output", tmp_path / name)
        assert (done.returncode, done.stderr) == (0, "22 random bits a sample, 44 in all\n")
    expected = rbmc.sample(rbmc.load(file), level=3, count=2).values
    assert np.array_equal(np.load(tmp_path / "a.npy"), expected)
    assert np.array_equal(np.loadtxt(tmp_path / "a.csv", delimiter=",", skiprows=1).T[1:], expected)
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")


def test_a_system_has_nodes_at_its_dates():
    process = rbmc.System({"da": "dW1", "db": "a * dW2"}, {"a": 0, "b": 0})
    problem = rbmc.Problem("at(a, 0.3) + sum(b, 3)", process, dates={"unused": [0.9]})
    drawn = rbmc.sample(problem, count=2, level=1)
    assert {0.3, 1 / 3, 2 / 3, 0.9} <= set(drawn.times)
    assert drawn.values.shape == (2, len(drawn.times), 2)
