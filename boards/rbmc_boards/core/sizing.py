"""Turns the limits that a user gives a core into a budget for its lanes.

Cells are those of an ECP5: LUTs of four inputs, 18 by 18 multipliers, and RAMs of 18 kbit.
"""

import math
from dataclasses import astuple, replace

from rbmc_boards.budget import Budget, Cells
from rbmc_boards.ecp5.family import ECP5

_PROPORTION = Cells(logic=600, multipliers=1, rams=2.5)  # generously, as lanes take them
_RINGS = Cells(logic=300, multipliers=0, rams=2)  # which may also become LUTs


def bus_cells(bus: str) -> Cells:
    return Cells(0, 0, 0) if bus == "stream" else _RINGS


def limited(luts: int | None, multipliers: int | None, rams: int | None, bus: str) -> Budget:
    """Returns the lanes' part of the limits. What has none is infinite."""
    limits = zip((luts, multipliers, rams), astuple(bus_cells(bus)), strict=True)
    room = (math.inf if most is None else max(most - taken, 0) for most, taken in limits)
    return Budget("beside the bus", Cells(*room), ECP5.fabric)


def in_proportion(budget: Budget, least: Cells) -> Budget:
    """Limits what is infinite in proportion to the rest, but to no less than `least`."""
    parts = list(zip(*map(astuple, (budget.room, _PROPORTION, least)), strict=True))
    scale = max((most / share for most, share, _ in parts if most < math.inf), default=0)
    room = (most if most < math.inf else max(scale * share, need) for most, share, need in parts)
    return replace(budget, room=Cells(*room))
