"""What the host pays for a tailored lane's correction. This needs no build."""

from collections.abc import Iterator
from functools import partial
from typing import Any

from tailored import FILES, lane_workload
from timing import Row, best

import rbmc
from rbmc.api.options import Options
from rbmc.engines.workload import Workload
from rbmc.mlmc.terms import Kind, Task, Term

LANES = (
    ("heston_double_barrier", 10),
    ("heston_double_barrier", 12),
    ("heston_feller_violated", 10),
)
LEVELS, PATHS = (4, 6, 8, 9, 10), 100_000
_TIMED_LEVEL, _REPEATS = 6, 6


def _share(workload: Workload, level: int) -> str:
    found = workload.run(Task(workload.terms(level)[1], 0, PATHS))
    return f"{found.values.variance / found.exact.variance:.1%}"


def _twin_costs(workload: Workload) -> tuple[str, str]:
    twin, exact = (
        best(
            partial(workload.run, Task(Term(_TIMED_LEVEL, True, kind), 0, PATHS)), _REPEATS
        ).seconds
        for kind in (Kind.LOW_PRECISION, Kind.EXACT)
    )
    program: Any = workload.program
    clocks = PATHS * program.settings[_TIMED_LEVEL, True].steps
    return (
        f"{twin / exact:.2f}",
        f"{twin / clocks / len(program.description.circuit.step) * 1e12:.0f}",
    )


def lane_corrections() -> Iterator[Row]:
    levels = (f"level {level}" for level in LEVELS)
    yield "share of the variance", *levels, "twin's time / `float64`'s", "ps an operation"
    for name, bits in LANES:
        problem = rbmc.load(FILES / f"{name}.toml")
        workload = lane_workload(problem, Options(tailored="auto", bits=bits))
        shares = (_share(workload, level) for level in LEVELS)
        yield f"`{name}`, {bits} bits", *shares, *_twin_costs(workload)
