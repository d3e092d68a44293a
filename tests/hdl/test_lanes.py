import pytest

from rbmc_hdl.karhunen_loeve import KarhunenLoeveLane
from rbmc_hdl.levy_ciesielski import LevyCiesielskiLane
from rbmc_hdl.milstein import SERIAL_CLOCKS, MilsteinLane
from rbmc_hdl.milstein_average import AverageLane
from rbmc_hdl.milstein_extremes import ExtremesLane
from rbmc_hdl.milstein_wide import AffineLane, WideLane
from rbmc_model import karhunen_loeve, levy_ciesielski, milstein, table
from tests.hdl.simulation import run_on_lane
from tests.support import (
    PATH_MODES,
    karhunen_loeve_job,
    levy_ciesielski_job,
    milstein_job,
    random_memory,
)


def assert_equals_model(lane, jobs, clocks=None, affine=None):
    memory = random_memory(4096, affine)
    expected = [milstein.run(memory, *job).sums() for job in jobs]
    assert 0 < expected[-1].overflows < jobs[-1].draw.samples
    assert run_on_lane(lane, memory, jobs, clocks) == expected


@pytest.mark.parametrize(
    ("lane", "mode"), [(MilsteinLane, milstein.FINAL), (AverageLane, milstein.AVERAGE)]
)
def test_milstein_lanes_equal_the_model(lane, mode):
    jobs = [
        milstein_job(0, 0, 1, mode),
        milstein_job(0, 0, 65, mode, bits=3),
        milstein_job(1, 1, 32),
        milstein_job(2, 0, 31, mode),
        milstein_job(2, 1, 33, mode, noise_shift=3),
    ]
    assert_equals_model(lane(), jobs)


@pytest.mark.parametrize(("lane", "affine"), [(WideLane, None), (AffineLane, (-40_000, 256))])
def test_wide_lanes_equal_the_model(lane, affine):
    jobs = [
        *(milstein_job(0, 0, count) for count in (1, 34, 65)),
        milstein_job(1, 1, 2, bits=3),
        milstein_job(2, 0, 31),
        milstein_job(3, 1, 35, noise_shift=3),
    ]
    assert_equals_model(lane(), jobs, affine=affine)


def test_serial_lane_equals_the_model_at_its_stated_rate():
    jobs = [milstein_job(0, 0, 33), milstein_job(1, 1, 32, noise_shift=3)]
    clocks = []
    assert_equals_model(MilsteinLane(serial=True), jobs, clocks)
    assert clocks == pytest.approx([64 * SERIAL_CLOCKS, 96 * SERIAL_CLOCKS], abs=4)


def test_extremes_lane_equals_the_model():
    jobs = [
        milstein_job(level, level > 0, 33 - level, mode, **more)
        for level in (0, 1, 2)
        for mode, more in PATH_MODES
    ]
    jobs.append(milstein_job(1, 1, 32, milstein.EXTREME, noise_shift=4))
    assert_equals_model(ExtremesLane(), jobs)


@pytest.mark.parametrize("ways", [1, karhunen_loeve.WIDE_WAYS])
def test_karhunen_loeve_lane_equals_the_model(ways):
    memory = random_memory(table.TERMS + 64)
    jobs = [
        karhunen_loeve_job(0, 0, 1),
        karhunen_loeve_job(0, 0, 40, squared=0),
        karhunen_loeve_job(1, 1, 1),
        karhunen_loeve_job(1, 1, 2),
        karhunen_loeve_job(2, 0, 7),
        karhunen_loeve_job(2, 1, 3),
        karhunen_loeve_job(6, 1, 5, squared=0),
        karhunen_loeve_job(3, 1, 30, accumulator_shift=16),
    ]
    expected = [karhunen_loeve.run(memory, *job).sums() for job in jobs]
    assert 0 < expected[-1].overflows < 30
    assert run_on_lane(KarhunenLoeveLane(ways), memory, jobs) == expected


def test_levy_ciesielski_lane_equals_the_model():
    memory = random_memory(1024)
    jobs = [
        levy_ciesielski_job(0, 0, 1),
        levy_ciesielski_job(0, 0, 9, free_end=1),
        levy_ciesielski_job(1, 1, 2),
        levy_ciesielski_job(2, 1, 5, free_end=1, integrates=0),
        levy_ciesielski_job(5, 1, 3),
        levy_ciesielski_job(3, 1, 20, free_end=1, height_shift=1),
    ]
    expected = [levy_ciesielski.run(memory, *job).sums() for job in jobs]
    assert 0 < expected[-1].overflows < 20
    assert run_on_lane(LevyCiesielskiLane(), memory, jobs) == expected
