"""Tailored lanes on a ULX3S-85F, projected from routed builds and their RTL simulation."""

import dataclasses
import json
import subprocess
import sys
from collections.abc import Iterator
from contextlib import closing
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from paced_board import Pace
from timing import Row

import rbmc
from rbmc.api.options import Options
from rbmc.api.placement import Placer
from rbmc.api.preparation import workload_of
from rbmc.backends.tailored.choice import descriptions_for
from rbmc.backends.tailored.description import Description, read_description
from rbmc.cli.hardware.fitting import fitted
from rbmc.engines.device import Device
from rbmc.engines.workload import Workload
from rbmc.mlmc.terms import Task
from rbmc.schemes.choice import Request
from rbmc_boards.catalog import boards
from rbmc_boards.filling import Filling
from rbmc_hdl.design import Design
from rbmc_model.formats import WORD_BITS
from rbmc_sim.virtual_board import VirtualBoard, simulated_design

FILES, BUILDS, BOARD = Path(__file__).with_name("workloads"), Path("build/lanes"), "ulx3s-85f"
WORKLOADS = tuple(sorted(file.stem for file in FILES.glob("*.toml")))
_DISPATCH_CLOCKS = 1000  # for a job's 70 bytes, in which a lane does not yet count as busy
_SIMULATED_PIPELINES, _SIMULATED_ROUNDS = 2, (1, 2, 3)


class Chip(NamedTuple):
    """The lanes of one workload, with the report of their build if they were routed."""

    problem: rbmc.Problem
    description: Description
    filling: Filling
    report: dict[str, Any] | None

    @property
    def clock_hz(self) -> float:
        """Returns the clock that met timing, or else the lowest one of all routed builds."""
        reports = [self.report] if self.report else filter(None, map(_report, WORKLOADS))
        return float(min(report["clock_mhz"] for report in reports)) * 1e6


def file_of(name: str) -> Path:
    return FILES / f"{name}.toml"


def _report(name: str) -> dict[str, Any] | None:
    saved = BUILDS / name / "report.json"
    return json.loads(saved.read_text()) if saved.exists() else None


def route(name: str) -> None:
    if not _report(name):
        line = [sys.executable, "-m", "rbmc", "build", str(file_of(name)), "--json"]
        report = subprocess.check_output([*line, "--board", BOARD, "--output", str(BUILDS / name)])
        (BUILDS / name / "report.json").write_bytes(report)


@cache
def chip_of(name: str) -> Chip:
    problem, report = rbmc.load(file_of(name)), _report(name)
    description, filling = fitted(boards()[BOARD].budget, descriptions_for(problem, WORD_BITS))
    if report and read_description(BUILDS / name / f"{BOARD}.json").digest != description.digest:
        sys.exit(f"{BUILDS / name} has other lanes than rbmc now makes; remove it")
    description.remember()
    return Chip(problem, description, filling, report)


@cache
def workload_for(name: str) -> Workload:
    chip = chip_of(name)
    return workload_of(Placer(chip.problem, Request()).place(Options(), stored=chip.description))


def _simulated_excess(chip: Chip, workload: Workload) -> int:
    """Returns the clocks by which a simulated lane takes longer than `job_clocks` counts."""
    job: Any = workload.job(Task(workload.terms(workload.layout.coarsest)[0], 0, 1))
    program, settings, turn = workload.program, job.settings, chip.description.circuit.interleave
    pipelines = min(chip.filling.tailoring.pipelines, _SIMULATED_PIPELINES)
    tailoring = dataclasses.replace(chip.filling.tailoring, pipelines=pipelines)
    lane = dataclasses.replace(simulated_design((program.needs,)), tailoring=tailoring)
    board = VirtualBoard(lane)

    def excess(rounds: int) -> int:
        samples, before = rounds * pipelines * settings.batches * turn, board.busy_clocks
        (answer,) = device.run([job._replace(draw=job.draw._replace(samples=samples))])
        assert answer.outputs == program.sums(answer.job)
        counted = settings.job_clocks(samples, turn, pipelines) * tailoring.interval
        return int(board.busy_clocks - before - counted)

    with closing(Device(board)) as device:
        device.load(program.memory_for(settings))
        # One answer may have to wait for a heartbeat on the simulated line, which is slow.
        least, second, _ = sorted(map(excess, _SIMULATED_ROUNDS))
    assert second - least < 2 * turn, "the count does not follow the simulation"
    return second


@cache
def pace_of(name: str) -> Pace:
    chip = chip_of(name)
    tailoring = chip.filling.tailoring
    excess = _simulated_excess(chip, workload_for(name)) + _DISPATCH_CLOCKS
    design = Design(chip.filling.on(boards()[BOARD]).lanes, chip.clock_hz, tailoring=tailoring)
    turn, pipelines = tailoring.circuit.interleave, tailoring.pipelines

    def working(job: Any, _: object = None) -> float:
        return float(job.draw.samples * job.settings.steps * tailoring.interval / pipelines)

    def overhead(job: Any) -> float:
        clocks = job.settings.job_clocks(job.draw.samples, turn, pipelines) * tailoring.interval
        return float(clocks + excess - working(job))

    return Pace(design.identity, working, overhead)


def lane_rates() -> Iterator[Row]:
    """Lists each workload's lanes. The cells of those that are not routed are counted."""
    yield "", "lanes × path pipelines", "LUTs", "multipliers", "RAMs", "MHz (met up to)", "steps/s"
    for name in WORKLOADS:
        _, description, filling, report = chip = chip_of(name)
        used, clock = dataclasses.astuple(filling.cells), f"{chip.clock_hz / 1e6:g}"
        if report:
            kinds = ("luts", "multipliers", "block_rams")
            used = tuple(report["resources"][kind]["used"] for kind in kinds)
        clock += f" ({report['fmax_mhz']:.1f})" if report else ", not routed"
        shape = f"{filling.lanes} × {filling.tailoring.pipelines}"
        rate = description.steps_on(filling.pipelines) * chip.clock_hz
        yield f"`{name}`", shape, *(f"{n:,.0f}" for n in used), clock, f"{rate / 1e9:.2f} G"
