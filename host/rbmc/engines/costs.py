"""What a step costs on each engine. Measured costs would make the digits differ between runs."""

from collections.abc import Iterable
from typing import TYPE_CHECKING

from rbmc.backends.programs import LaneProgram
from rbmc.backends.tailored.program import TailoredProgram
from rbmc.mlmc.terms import Kind
from rbmc_model.job import Feature

if TYPE_CHECKING:
    from rbmc.engines.device import Device

# In steps of double precision on one core, rounded from docs/performance.md. A board's host is
# taken to have two cores.
_NARROW = {"twin": 1.0, "rtl": 1.0, "board": 0.4, "float32": 0.12}
_TAILORED_TWIN, _HOST_CORES = 1 / 3, 2
_POINT_SETS = 1.25  # scrambling and Brownian bridges come on top
# Of the twin on one core.
_STOCK_STEP_SECONDS, _OPERATION_SECONDS, _CLOCK_SECONDS = 3e-9, 5.5e-11, 1e-9
_WIDE_STEPS = 3
USUAL_SPEEDUP = 20.0  # of a full chip, for boards that a cluster's client does not see


def speedup_of(devices: Iterable["Device"], program: LaneProgram) -> float:
    """How many cores the twin would need to keep up with them."""
    clocks = 0.0
    for device in devices:
        lanes = (device.lanes[number] for number in device.lanes_with(program.needs))
        ways = sum(_WIDE_STEPS if Feature.WIDE in lane else device.pipelines for lane in lanes)
        clocks += ways * device.identity.clock_khz * 1e3
    if not isinstance(program, TailoredProgram):
        return clocks * _STOCK_STEP_SECONDS
    circuit, (path_clocks, _) = program.description.circuit, program.description.pace
    operations = len(circuit.step) + len(circuit.payoff) / path_clocks
    return clocks * (_CLOCK_SECONDS + operations * _OPERATION_SECONDS)


def costs_of(engine: str, tailored_speedup: float | None = None) -> dict[Kind, float]:
    """With tailored lanes there is a speedup, which is zero without a board."""
    narrow = _NARROW.get(engine, 1.0)
    on_host = narrow if engine == "float32" else _NARROW["twin"]
    if tailored_speedup is not None:
        on_host = _TAILORED_TWIN
        narrow = on_host / max(tailored_speedup / _HOST_CORES, 1)
    return {
        Kind.LOW_PRECISION: narrow,
        Kind.CORRECTION: 1 + on_host,
        Kind.EXACT: 1.0,
        Kind.QMC: _POINT_SETS,
    }
