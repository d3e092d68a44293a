"""The command that builds a bitstream."""

import dataclasses
import json
import math
import shutil
from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from rbmc.api.progress import ProgressLine, show_note
from rbmc.cli import arguments
from rbmc.cli.arguments import option, writing
from rbmc.cli.hardware.targets import BOARD_FORMS, KEPT_SUFFIX, board_named, is_file, output_option
from rbmc.errors import DeviceError, InputError, missing_extra, printable

if TYPE_CHECKING:
    from rbmc.backends.tailored.description import Description
    from rbmc_boards.board import Board
    from rbmc_boards.build import Bitstream


def _report(
    target: "Board", built: "Bitstream", path: Path, description: "Description | None"
) -> dict[str, Any]:
    from rbmc_model.job import lane_name

    design = built.design
    steps_per_clock, tailored = design.steps_per_clock, {}
    if description and design.tailoring:
        pipelines = design.tailoring.pipelines
        steps_per_clock = description.steps_on(len(design.lanes) * pipelines)
        tailored = {"description": str(path.with_suffix(".json")), "steppers": pipelines}
    return {
        "bitstream": str(path),
        "lanes": len(design.lanes),
        "lane_kinds": Counter(map(lane_name, design.lanes)),
        "clock_mhz": design.clock_hz / 1e6,
        "fmax_mhz": round(built.fmax_mhz, 2),
        "untimed": target.family.untimed,
        "baud": target.baud,
        # Projected, from the rates that the tests see in simulation.
        "steps_per_second": steps_per_clock * design.clock_hz,
        "terms_per_second": design.terms_per_clock * design.clock_hz,
        "resources": built.resources,
        **tailored,
    }


def _show(report: dict[str, Any]) -> None:
    kinds = ", ".join(f"{count} {kind}" for kind, count in report["lane_kinds"].items())
    print(f"bitstream    {printable(report['bitstream'])}")
    if "description" in report:
        print(f"description  {printable(report['description'])}")
        kinds += f", with {report['steppers']} path pipelines each"
    print(f"lanes        {kinds}")
    untimed = f", but nextpnr does not time {report['untimed']}" * bool(report["untimed"])
    print(
        f"clock        {report['clock_mhz']:g} MHz; "
        f"timing is met up to {report['fmax_mhz']} MHz{untimed}"
    )
    print(f"uart         {report['baud']} baud")
    print(
        f"projected    {report['steps_per_second'] / 1e6:.4g} M SDE steps/s, "
        f"{report['terms_per_second'] / 1e6:.0f} M Karhunen-Loeve terms/s"
    )
    for name, cells in report["resources"].items():
        print(f"{name.replace('_', ' '):<12} {cells['used']:,} of {cells['available']:,}")
    if verified := report.get("verified"):
        print(
            f"verified     {verified['jobs']} jobs on the {verified['simulated']} "
            "equal the golden model's"
        )


def _with_stock_lanes(target: "Board", lanes: str | None) -> "Board":
    mix = arguments.lane_mix(lanes) if lanes else target.lanes
    if target.serial and mix != target.lanes:
        raise InputError(
            f"lanes: {target.name} has room for one lane of the kind final; leave it out"
        )
    return dataclasses.replace(target, lanes=mix)


def _clocked(target: "Board", clock: float | None, exactly: bool) -> "Board":
    """Returns the board with a clock that suits its UART: the one that is asked for, `exactly` or
    as its PLL makes it, or else the usual one."""
    from rbmc_boards.clocking import UnfitClock, clock_up_to, design_at, pll_for

    usual = target.family.portable_mhz if target.portable else target.clock_mhz
    if usual is None:
        raise InputError(
            f"portable: {target.name} is too small without its hard blocks; leave it out"
        )
    try:
        if clock is None:
            return dataclasses.replace(target, clock_mhz=clock_up_to(target, usual))
        made = design_at(target, clock * 1e6 if exactly else pll_for(target, clock).output_hz)
    except UnfitClock as error:
        raise InputError(f"clock: {error}") from None
    if not math.isclose(mhz := made.clock_hz / 1e6, clock):
        show_note(f"clock: the board's PLL cannot make {clock:g} MHz; the nearest is {mhz:g} MHz")
    return dataclasses.replace(target, clock_mhz=mhz)


def _write_verilog(target: "Board", description: "Description | None", path: Path) -> None:
    from rbmc.backends.tailored.description import BITSTREAM_SUFFIXES
    from rbmc_boards.build import device_verilog

    text = device_verilog(target)
    with writing("output", path):
        path.write_text(text)
        is_taken = any(path.with_suffix(suffix).exists() for suffix in BITSTREAM_SUFFIXES)
        if description:  # that of a bitstream must stay
            description.write(path.with_suffix(".v.json" if is_taken else ".json"))


def _keep(built: "Bitstream", description: "Description | None", board: str, path: Path) -> None:
    """Copies a bitstream to `path`, and beside it what a run and `rbmc flash` need to know."""
    with writing("output", path):
        shutil.copy(built.path, path)
        if description:
            description.write(path.with_suffix(".json"))
        kept = path.with_suffix(KEPT_SUFFIX)
        if is_file(board):
            kept.write_bytes(Path(board).read_bytes())
        else:
            kept.unlink(missing_ok=True)


@click.command()
@arguments.optional_file
@option(
    "--board",
    required=True,
    metavar=BOARD_FORMS,
    help="Such as ulx3s-85f, or a file as from `rbmc example board`.",
)
@arguments.lanes_option
@arguments.overrides_option
@arguments.bits_option
@arguments.tailored_option
@option("--clock", type=click.FloatRange(12, 200), help="In MHz.")
@arguments.baud_option
@option("--portable", is_flag=True, help="Let Yosys infer multipliers and RAMs; slower.")
@option("--verilog", is_flag=True, help="Only write the lanes and the UART as plain Verilog.")
@option("--plan", is_flag=True, help="Only say what fits, and how much faster it would be.")
@option("--verify", is_flag=True, help="Simulate what was built, against the golden model.")
@output_option
@arguments.json_option
def build(
    file: Path | None,
    board: str,
    lanes: str | None,
    overrides: list[str],
    bits: int,
    tailored: str | None,
    clock: float | None,
    baud: int | None,
    portable: bool,
    verilog: bool,
    plan: bool,
    verify: bool,
    output: Path,
    as_json: bool,
) -> None:
    """Build a bitstream that meets timing: of stock lanes, or of lanes tailored to a problem."""
    target = board_named(board)
    from rbmc.cli.hardware import verification
    from rbmc_boards import build as builder
    from rbmc_boards.clocking import UnfitClock
    from rbmc_boards.tools import BuildError

    if plan and file is None:
        raise InputError("plan: it needs a problem file; name one")
    if verify and (plan or verilog):
        raise InputError("verify: --plan and --verilog build nothing to simulate; leave one out")
    if clock is not None and math.isnan(clock):
        raise InputError("clock: must be a number of MHz")
    target = dataclasses.replace(target, portable=portable, baud=baud or target.baud)
    target, description = _clocked(target, clock, exactly=verilog), None
    if descriptions := arguments.descriptions(file, overrides, bits, tailored):
        from rbmc.cli.hardware.fitting import fitted

        count = arguments.lane_count(lanes) if lanes else None
        description, filling = fitted(target.budget, descriptions, count)
        if plan and file:
            from rbmc.cli.hardware.plan import show_plan

            show_plan(
                arguments.load_problem(file, overrides), target, description, filling, as_json
            )
            return
        arguments.remember(description)
        target = filling.on(target)
    else:
        target = _with_stock_lanes(target, lanes)
    with writing("output", output):
        output.mkdir(parents=True, exist_ok=True)
    if verilog:
        _write_verilog(target, description, path := output / f"{target.name}.v")
        if as_json:
            written = {"verilog": str(path), "clock_mhz": target.clock_mhz, "baud": target.baud}
            print(json.dumps(written))
        else:
            print(printable(path))
            show_note(f"its clk must run at {target.clock_mhz:g} MHz, for {target.baud} baud")
        return
    try:
        with ProgressLine() as observer:
            if verify:
                verification.check_tools(target)
            lowers_clock = description is not None and clock is None
            built = (builder.build_at_any_clock if lowers_clock else builder.build)(
                target, observer.stage
            )
            jobs = verification.verify(target, built, observer.stage) if verify else 0
    except ImportError as error:
        raise missing_extra(error, "building for a board", "build") from None
    except (BuildError, UnfitClock, OSError) as error:
        raise DeviceError(str(error)) from None
    _keep(built, description, board, path := output / f"{target.name}{built.path.suffix}")
    report = _report(target, built, path, description)
    if verify:
        report["verified"] = {"simulated": target.family.simulated, "jobs": jobs}
    if as_json:
        print(json.dumps(report, indent=2))
    else:
        _show(report)
