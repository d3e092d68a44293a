"""The command that writes a core for a user's own design."""

import json
import math
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import click

from rbmc.cli import arguments
from rbmc.cli.arguments import option, writing
from rbmc.cli.hardware.targets import output_option
from rbmc.errors import InputError, missing_extra, printable

if TYPE_CHECKING:
    from rbmc.backends.tailored.description import Description
    from rbmc_boards.budget import Budget, Cells
    from rbmc_model.job import Feature

_BUSES = ("stream", "axi4-lite", "wishbone")
_CLOCK_RANGE = 0.001, 16_000  # MHz, as an identity holds it
_CELLS = click.IntRange(0, 10**9)
_FOR_MOST_PROBLEMS = "average=1,kl=1,lc=1"


class _Lanes(NamedTuple):
    kinds: tuple["Feature", ...]
    cells: "Cells"
    description: "Description | None" = None
    tailoring: Any = None


def _stock(budget: "Budget", lanes: str | None) -> _Lanes:
    from rbmc_boards.budget import TooLarge
    from rbmc_boards.core.sizing import in_proportion
    from rbmc_boards.stock import stock_cells, stock_mix

    mix = arguments.lane_mix(lanes or _FOR_MOST_PROBLEMS)
    try:
        if lanes:
            budget.check(stock_cells(mix), len(mix))
        else:
            mix = stock_mix(in_proportion(budget, stock_cells(mix)))
    except TooLarge as error:
        fewer = ", or give fewer --lanes" * bool(lanes)
        raise InputError(f"budget: {error}; raise it{fewer}") from None
    return _Lanes(mix, stock_cells(mix))


def _tailored(budget: "Budget", lanes: str | None, descriptions: Iterator["Description"]) -> _Lanes:
    from rbmc.cli.hardware.fitting import fitted
    from rbmc_boards.core.sizing import in_proportion
    from rbmc_model.job import Feature

    count = arguments.lane_count(lanes) if lanes else None
    description, least = fitted(budget, descriptions, count or 1, most_pipelines=1, key="budget")
    _, filling = fitted(in_proportion(budget, least.cells), [description], count)
    arguments.remember(description)
    kinds = (Feature.TAILORED,) * filling.lanes
    return _Lanes(kinds, filling.cells, description, filling.tailoring)


def _show(report: dict[str, Any]) -> None:
    kinds = ", ".join(f"{count} {kind}" for kind, count in report["lane_kinds"].items())
    if "steppers" in report:
        kinds += f", with {report['steppers']} path pipelines each"
    print(f"files        {printable(' '.join(report['files']))}")
    print(f"lanes        {kinds}")
    print(f"hash         {report['hash']}")
    print(f"clock        {report['clock_mhz']:g} MHz")
    for name, count in report["resources"].items():
        print(f"{name.replace('_', ' '):<12} {'about ' * (name == 'luts')}{count:,}")


@click.command()
@arguments.optional_file
@option("--bus", type=click.Choice(_BUSES, case_sensitive=False), default=_BUSES[0])
@option("--multipliers", type=_CELLS, metavar="N", help="The budget of 18 by 18 multipliers.")
@option("--rams", type=_CELLS, metavar="N", help="The budget of block RAMs of 18 kbit.")
@option("--luts", type=_CELLS, metavar="N", help="The budget of LUTs of four inputs.")
@option("--clock", default=100.0, metavar="MHZ", help="The clock that it reports to its host.")
@arguments.lanes_option
@arguments.overrides_option
@arguments.bits_option
@arguments.tailored_option
@output_option
@arguments.json_option
def core(
    file: Path | None,
    bus: str,
    multipliers: int | None,
    rams: int | None,
    luts: int | None,
    clock: float,
    lanes: str | None,
    overrides: list[str],
    bits: int,
    tailored: str | None,
    output: Path,
    as_json: bool,
) -> None:
    """Write stock lanes, or lanes tailored to a problem, as Verilog for your own design.

    They fill the budget, of which a part that is left out is in proportion to the others. Without
    any, the core is a small one.
    """
    try:
        from rbmc_boards.core import export, sizing
    except ImportError as error:
        raise missing_extra(error, "writing a core", "build") from None
    from rbmc_model.job import lane_name

    if not _CLOCK_RANGE[0] <= clock <= _CLOCK_RANGE[1]:
        raise InputError("clock: must be from {:g} to {:g} MHz".format(*_CLOCK_RANGE))
    budget = sizing.limited(luts, multipliers, rams, bus)
    descriptions = arguments.descriptions(file, overrides, bits, tailored)
    chosen = _tailored(budget, lanes, descriptions) if descriptions else _stock(budget, lanes)
    design = export.core_design(chosen.kinds, clock * 1e6, chosen.tailoring)
    cells = chosen.cells + sizing.bus_cells(bus)
    with writing("output", output):
        output.mkdir(parents=True, exist_ok=True)
    report = {
        "hash": export.hash_of(design),
        "bus": bus,
        "clock_mhz": clock,
        "lanes": len(chosen.kinds),
        "lane_kinds": Counter(map(lane_name, chosen.kinds)),
        **({"steppers": chosen.tailoring.pipelines} if chosen.tailoring else {}),
        "resources": {
            "luts": math.ceil(cells.logic),
            "multipliers": int(cells.multipliers),
            "block_rams": int(cells.rams),
        },
    }
    described = chosen.description.to_json() if chosen.description else report
    files = export.core_files(design, bus, cells, described)
    for name, text in files.items():
        with writing("output", output / name):
            (output / name).write_text(text, "utf-8", newline="\n")
    report["files"] = [str(output / name) for name in files]
    if as_json:
        print(json.dumps(report, indent=2))
    else:
        _show(report)
