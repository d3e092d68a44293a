"""Tests the gateware under Verilator, through the driver, against the twin."""

from contextlib import closing

import pytest

from rbmc.backends.stock import twin
from rbmc.engines.device import Device
from rbmc_model import karhunen_loeve, levy_ciesielski, milstein
from rbmc_model.formats import INTERLEAVE, MAX_LEVEL
from rbmc_model.job import LANE_KINDS, Job
from rbmc_sim.virtual_board import VirtualBoard, simulated_design
from tests.cases import GAUSSIAN_CASES
from tests.support import (
    PATH_MODES,
    compiled,
    draw,
    karhunen_loeve_job,
    levy_ciesielski_job,
    milstein_job,
    random_memory,
)

COUNTS = (1, INTERLEAVE - 1, INTERLEAVE, INTERLEAVE + 1, 2 * INTERLEAVE + 1)
MEMORY = random_memory()
MIXED = ("final", "average", "average", "kl", "lc")


def board_with(*kinds):
    return VirtualBoard(simulated_design(tuple(LANE_KINDS[kind] for kind in kinds)))


def run_like_the_twin(kinds, jobs, memory=MEMORY):
    with closing(Device(board_with(*kinds))) as device:
        device.load(memory)
        finished = device.run(jobs)
    assert [answer.sums for answer in finished] == [twin.sums(memory, job) for job in jobs]
    return finished


def shapes(finest):
    """Lists jobs on every level. Coupling and counts vary fully where that is cheap."""
    return [
        (level, coupled, count)
        for level in range(finest + 1)
        for coupled in ({0, min(level, 1)} if level < 7 else {1})
        for count in (COUNTS if level < 7 else (INTERLEAVE + 1,) if level < 11 else (1,))
    ]


@pytest.mark.parametrize("kinds", [("average",), MIXED], ids=["one lane", "several lanes"])
def test_milstein_on_every_level(kinds):
    jobs = [
        milstein_job(level, coupled, count, mode, bits=32 - level)
        for level, coupled, count in shapes(MAX_LEVEL)
        for mode in ((milstein.FINAL, milstein.AVERAGE) if level < 13 else (level % 2,))
    ]
    jobs += [milstein_job(3, 1, 500, mode, noise_shift=3) for mode in range(2)]
    finished = run_like_the_twin(kinds, jobs)
    assert {answer.lane for answer in finished} == set(range(min(len(kinds), 3)))
    assert all(0 < answer.sums.overflows < 500 for answer in finished[-2:])


@pytest.mark.parametrize(
    ("kind", "line"),
    [("wide", None), ("affine", (-40_000, 256)), ("affine", (30_000, 1)), ("affine", (50_000, 0))],
)
def test_wide_lanes_on_every_level(kind, line):
    jobs = [milstein_job(*shape, affine=bool(line)) for shape in shapes(MAX_LEVEL)]
    jobs += [milstein_job(3, 1, 500, noise_shift=3, affine=bool(line))]
    assert 0 < run_like_the_twin([kind], jobs, random_memory(affine=line))[-1].sums.overflows < 500


def test_wide_karhunen_loeve_lane_on_every_level():
    finest = karhunen_loeve.MAX_LEVEL
    jobs = [karhunen_loeve_job(*shape, squared) for shape in shapes(finest) for squared in (0, 1)]
    run_like_the_twin(["wide_kl"], jobs)


def test_path_modes():
    jobs = [milstein_job(*shape, mode, **more) for shape in shapes(9) for mode, more in PATH_MODES]
    run_like_the_twin(["extremes"], jobs)


def test_gaussian_lanes_on_every_level():
    jobs = [
        make(*shape, switch)
        for make, model in (
            (karhunen_loeve_job, karhunen_loeve),
            (levy_ciesielski_job, levy_ciesielski),
        )
        for shape in shapes(model.MAX_LEVEL)
        for switch in (0, 1)
    ]
    assert {answer.lane for answer in run_like_the_twin(MIXED, jobs)} == {3, 4}


@pytest.mark.parametrize("name", ["brownian_laplace", "sheet_laplace"])
def test_karhunen_loeve_levels_telescope_bit_for_bit(name):
    """A job's first sample takes the stream's first words, so the level below has the same."""
    _, program = compiled(GAUSSIAN_CASES[name].problem)
    jobs = [
        Job(
            program.settings[job_level, job_level > 0]._replace(coupled=coupled),
            draw(1, level, repeat),
        )
        for level in range(1, karhunen_loeve.MAX_LEVEL + 1)
        for repeat in range(3)
        for job_level, coupled in ((level, 1), (level, 0), (level - 1, 0))
    ]
    totals = [answer.sums.total for answer in run_like_the_twin(["kl"], jobs, program.memory)]
    coarse = [fine - both for both, fine in zip(totals[::3], totals[1::3], strict=True)]
    assert coarse == totals[2::3]
    assert len(set(coarse)) > 20


@pytest.mark.parametrize(
    ("kind", "job"),
    [
        ("average", milstein_job(0, 0, 2**18, milstein.AVERAGE)),
        ("average", milstein_job(6, 1, 2**12, milstein.AVERAGE)),
        ("kl", karhunen_loeve_job(0, 0, 2**18)),
        ("kl", karhunen_loeve_job(6, 1, 2**12)),
        ("wide", milstein_job(0, 0, 2**19)),
        ("wide", milstein_job(6, 1, 2**13)),
        ("affine", milstein_job(6, 1, 2**13, affine=1)),
        ("wide_kl", karhunen_loeve_job(6, 1, 2**14)),
    ],
    ids=lambda value: value if isinstance(value, str) else f"level {value.settings.level}",
)
def test_long_jobs_keep_a_lane_busy(kind, job):
    """Steps or terms over all clocks, from the first byte of a request to the last of a reply."""
    board = board_with(kind)
    with closing(Device(board)) as device:
        before = board.clocks
        device.run([job] * 3)
        assert (
            0.95
            < 3 * job.draw.samples * job.settings.clocks(LANE_KINDS[kind]) / (board.clocks - before)
            <= 1
        )
