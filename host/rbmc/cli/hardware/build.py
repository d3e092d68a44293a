"""The command that builds a bitstream."""

import dataclasses
import json
import shutil
from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from rbmc.cli import arguments
from rbmc.cli.arguments import option, writing
from rbmc.cli.hardware.targets import board_named, output_option
from rbmc.errors import DeviceError, InputError, missing_extra, printable

if TYPE_CHECKING:
    from rbmc.backends.tailored.description import Description
    from rbmc_boards.board import Board
    from rbmc_boards.build import Bitstream


def _report(built: "Bitstream", path: Path, description: "Description | None") -> dict[str, Any]:
    from rbmc_model.job import lane_name

    design = built.design
    steps_per_clock, tailored = design.steps_per_clock, {}
    if description and design.tailoring:
        pipelines = design.tailoring.pipelines
        steps_per_clock = (
            len(design.lanes) * pipelines * description.steps_per_clock / description.interval
        )
        tailored = {"description": str(path.with_suffix(".json")), "steppers": pipelines}
    return {
        "bitstream": str(path),
        "lanes": len(design.lanes),
        "lane_kinds": Counter(map(lane_name, design.lanes)),
        "clock_mhz": design.clock_hz / 1e6,
        "fmax_mhz": round(built.fmax_mhz, 2),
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
    print(f"clock        {report['clock_mhz']:g} MHz; timing is met up to {report['fmax_mhz']} MHz")
    print(
        f"projected    {report['steps_per_second'] / 1e6:.4g} M SDE steps/s, "
        f"{report['terms_per_second'] / 1e6:.0f} M Karhunen-Loeve terms/s"
    )
    for name, cells in report["resources"].items():
        print(f"{name.replace('_', ' '):<12} {cells['used']:,} of {cells['available']:,}")


def _with_stock_lanes(target: "Board", lanes: str | None) -> "Board":
    mix = arguments.lane_mix(lanes) if lanes else target.lanes
    if target.serial and mix != target.lanes:
        raise InputError(
            f"lanes: {target.name} has room for one lane of the kind final; leave it out"
        )
    return dataclasses.replace(target, lanes=mix)


@click.command()
@arguments.optional_file
@option("--board", required=True, metavar="NAME", help="Such as ulx3s-85f.")
@arguments.lanes_option
@arguments.overrides_option
@arguments.bits_option
@arguments.tailored_option
@option("--clock", type=click.FloatRange(12, 200), help="In MHz.")
@option("--portable", is_flag=True, help="Let Yosys infer multipliers and RAMs; slower.")
@option("--verilog", is_flag=True, help="Only write the core as plain Verilog.")
@option("--plan", is_flag=True, help="Only say what fits, and how much faster it would be.")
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
    portable: bool,
    verilog: bool,
    plan: bool,
    output: Path,
    as_json: bool,
) -> None:
    """Build a bitstream that meets timing: of stock lanes, or of lanes tailored to a problem."""
    from rbmc.cli.display import ProgressLine

    target = board_named(board)
    from rbmc_boards import build as builder

    usual_clock = target.family.portable_mhz if portable else target.clock_mhz
    if usual_clock is None:
        raise InputError(f"portable: {board} is too small without its hard blocks; leave it out")
    target = dataclasses.replace(target, clock_mhz=clock or usual_clock, portable=portable)
    if plan and file is None:
        raise InputError("plan: it needs a problem file; name one")
    description = None
    if descriptions := arguments.descriptions(file, overrides, bits, tailored):
        from rbmc.cli.hardware.fitting import fitted

        count = arguments.lane_count(lanes) if lanes else None
        description, filling = fitted(target, descriptions, count)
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
    try:
        if verilog:
            path = output / f"{board}.v"
            with writing("output", path):
                path.write_text(builder.core_verilog(target))
                if description:
                    description.write(path.with_suffix(".json"))
            print(json.dumps({"verilog": str(path)}) if as_json else printable(path))
            return
        with ProgressLine() as observer:
            lowers_clock = description is not None and clock is None
            built = (builder.build_at_any_clock if lowers_clock else builder.build)(
                target, observer.stage
            )
    except ImportError as error:
        raise missing_extra(error, "building for a board", "build") from None
    except (builder.BuildError, OSError) as error:
        raise DeviceError(str(error)) from None
    path = output / f"{board}{built.path.suffix}"
    with writing("output", path):
        shutil.copy(built.path, path)
        if description:
            description.write(path.with_suffix(".json"))
    if as_json:
        print(json.dumps(_report(built, path, description), indent=2))
    else:
        _show(_report(built, path, description))
