"""What `rbmc build --plan` says of tailored lanes, before any synthesis."""

import json
from typing import Any

from rbmc.api.projection import CPU_SECONDS, projection
from rbmc.backends.tailored.description import Description
from rbmc.problem.definition import Problem
from rbmc_boards.board import Board
from rbmc_boards.filling import Filling

_RESOURCES = {"luts": "logic", "multipliers": "multipliers", "block_rams": "rams"}


def _report(
    problem: Problem, board: Board, description: Description, filling: Filling
) -> dict[str, Any]:
    rate = description.steps_on(filling.pipelines) * board.clock_mhz * 1e6
    projected = projection(problem, description, rate)
    return {
        "lanes": filling.lanes,
        "steppers": filling.tailoring.pipelines,
        "interval": description.interval,
        "clock_mhz": board.clock_mhz,
        "steps_per_second": rate,
        "resources": {
            name: {
                "used": round(getattr(filling.cells, kind)),
                "available": round(getattr(board.budget.room, kind)),
            }
            for name, kind in _RESOURCES.items()
        },
        "limits": list(filling.limits),
        "speedup": projected and projected.speedup,
        "rmse": projected and projected.rmse,
        "bottleneck": projected and projected.bottleneck,
        "build_minutes": filling.build_minutes,
    }


def show_plan(
    problem: Problem, board: Board, description: Description, filling: Filling, as_json: bool
) -> None:
    report = _report(problem, board, description, filling)
    if as_json:
        print(json.dumps(report, indent=2))
        return
    shared = f", each sharing its multipliers over {description.interval} clocks"
    print(
        f"lanes        {filling.lanes} tailored, with {report['steppers']} path pipeline"
        f"{'s' * (report['steppers'] > 1)}"
        f"{shared if description.interval > 1 else ' each'}"
    )
    for name, cells in report["resources"].items():
        used, room = cells["used"], cells["available"]
        print(f"{name.replace('_', ' '):<12} about {used:,} of the {room:,} that may be filled")
    if filling.limits:
        print(f"limit        one more path pipeline needs {' and '.join(filling.limits)}")
    print(
        f"projected    {report['steps_per_second'] / 1e6:.4g} M steps/s at {board.clock_mhz:g} MHz"
    )
    if report["speedup"]:
        print(
            f"speed-up     {report['speedup']:.2g}, projected, for an rmse of about "
            f"{report['rmse']:.1g}, which takes this CPU about {CPU_SECONDS} s\n"
            f"bottleneck   the board's time is set by {report['bottleneck']}"
        )
    else:
        print("speed-up     unknown, as a short run on the CPU does not show what sampling costs")
    print(f"build        about {filling.build_minutes} min")
