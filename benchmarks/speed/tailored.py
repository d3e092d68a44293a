"""Tailored lanes on a ULX3S-85F, projected from routed builds and their RTL simulation."""

import dataclasses
import json
import subprocess
import sys
from collections.abc import Iterator
from contextlib import closing
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple

from paced_board import Pace
from projection import projected
from timing import Row, Timed, timed

import rbmc
from rbmc.api.options import Options
from rbmc.api.placement import Placer
from rbmc.api.preparation import workload_of
from rbmc.engines.device import Device
from rbmc.engines.workload import Workload
from rbmc.mlmc.terms import Task
from rbmc.schemes.choice import Request
from rbmc_boards.catalog import boards
from rbmc_boards.filling import filled
from rbmc_hdl.device import Design
from rbmc_model.job import Job
from rbmc_sim.virtual_board import VirtualBoard, simulated_design

FILES, BUILDS, BOARD = Path(__file__).with_name("lanes"), Path("build/lanes"), "ulx3s-85f"
# Each is a problem, and the options of `rbmc build`.
CHIPS = (
    "heston_call --clock 168",
    "heston_double_barrier --bits 12",
    "heston_feller_violated",
    "discrete_barrier --lanes 2",
)
# The true value, and an error that takes two cores about a minute.
GOALS = {"heston_feller_violated": (13.08467, 0.008), "heston_double_barrier": (0.7487018, 0.0012)}
_DISPATCH_CLOCKS = 1000  # for a job's 70 bytes, in which a lane does not yet count as busy
_SIMULATED_ROUNDS = 3


class Routed(NamedTuple):
    problem: rbmc.Problem
    report: dict[str, Any]
    pace: Pace
    rate: float  # of steps, on a coupled level if there is one


def _file(chip: str) -> Path:
    return FILES / f"{chip.split()[0]}.toml"


def _report(chip: str) -> dict[str, Any]:
    if not (saved := BUILDS / chip.replace(" ", "") / "report.json").exists():
        line = [sys.executable, "-m", "rbmc", "build", str(_file(chip)), "--json"]
        options = ["--board", BOARD, "--output", str(saved.parent), *chip.split()[1:]]
        saved.write_bytes(subprocess.check_output([*line, *options]))
    return dict(json.loads(saved.read_text()))


def _simulated_excess(design: Design, workload: Workload, job: Job) -> int:
    """Returns the clocks by which a simulated lane takes longer than `job_clocks` counts."""
    program: Any = workload.program
    settings: Any = job.settings
    assert design.tailoring
    turn, pipelines = program.description.circuit.interleave, design.tailoring.pipelines
    lane = dataclasses.replace(simulated_design(design.lanes[:1]), tailoring=design.tailoring)
    board, excesses = VirtualBoard(lane), []
    with closing(Device(board)) as device:
        device.load(program.memory_for(settings))
        for rounds in (1, _SIMULATED_ROUNDS):
            samples, before = rounds * pipelines * settings.batches * turn, board.busy_clocks
            (answer,) = device.run([job._replace(draw=job.draw._replace(samples=samples))])
            assert answer.outputs == program.sums(answer.job)
            counted = settings.job_clocks(samples, turn, pipelines)
            excesses.append(board.busy_clocks - before - counted)
    assert max(excesses) - min(excesses) < 2 * turn, "the count does not follow the simulation"
    return max(excesses)


def lane_workload(problem: rbmc.Problem, asked: Options) -> Workload:
    return workload_of(Placer(problem, Request()).place(asked))


@cache
def routed(chip: str) -> Routed:
    problem, report = rbmc.load(_file(chip)), _report(chip)
    workload = lane_workload(problem, Options(tailored=report["description"]))
    description = workload.backend.description
    assert description
    description.remember()
    board = filled(
        boards()[BOARD],
        description.circuit,
        description.digest,
        description.path_clocks,
        report["lanes"],
    )
    design = Design(board.lanes, report["clock_mhz"] * 1e6, tailoring=board.tailoring)
    pipelines, turn = report["steppers"], description.circuit.interleave
    assert board.tailoring and board.tailoring.pipelines == pipelines

    term = workload.terms(min(workload.layout.coarsest + 1, workload.scheme.finest))[0]
    job = workload.job(Task(term, 0, workload.job_samples(term)))
    excess = _simulated_excess(design, workload, job) + _DISPATCH_CLOCKS

    def working(job: Any, _: object = None) -> float:
        return float(job.draw.samples * job.settings.steps / pipelines)

    def overhead(job: Any) -> float:
        return float(
            job.settings.job_clocks(job.draw.samples, turn, pipelines) + excess - working(job)
        )

    steps = job.draw.samples * workload.scheme.steps(term.level, term.coupled)
    rate = len(design.lanes) * design.clock_hz * steps / (working(job) + overhead(job))
    return Routed(problem, report, Pace(design.identity, working, overhead), rate)


def lane_rates() -> Iterator[Row]:
    yield (
        BOARD,
        "lanes × path pipelines",
        "LUTs",
        "multipliers",
        "RAMs",
        "MHz (met up to)",
        "steps/s",
    )
    for chip in CHIPS:
        _, report, _, rate = routed(chip)
        used = (report["resources"][kind]["used"] for kind in ("luts", "multipliers", "block_rams"))
        shape = f"{report['lanes']} × {report['steppers']}"
        clock = f"{report['clock_mhz']:g} ({report['fmax_mhz']:.1f})"
        yield f"`{chip}`", shape, *(f"{count:,}" for count in used), clock, f"{rate / 1e9:.2f} G"


def _on_cpu(file: Path, rmse: float) -> Timed:
    problem = rbmc.load(file)
    rbmc.estimate(problem, rmse=30 * rmse)  # loads the kernels, as the rehearsal does
    return timed(partial(rbmc.estimate, problem, rmse=rmse))


def lane_times() -> Iterator[Row]:
    """Compares CPU and board, whose time has the pilot, the link, uploads and the self-test."""
    yield "time, error / rmse (finest level)", "rmse", "CPU", "board", "lanes busy", "host cores"
    for chip in (chip for chip in CHIPS if _file(chip).stem in GOALS):
        (value, rmse), (problem, _, pace, _) = GOALS[_file(chip).stem], routed(chip)
        on_board, busy, cores = projected(problem, pace, rmse=rmse)
        cells = (
            f"{seconds:.1f} s, {(result.estimate - value) / rmse:+.1f} ({result.levels[-1].level})"
            for seconds, result in (_on_cpu(_file(chip), rmse), on_board)
        )
        yield f"`{chip}`", f"{rmse:g}", *cells, f"{busy:.0%}", f"{cores:.1f}"
