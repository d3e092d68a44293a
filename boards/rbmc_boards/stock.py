"""Counts the cells of stock lanes, and picks a mix of them for a budget."""

from collections.abc import Sequence

from rbmc_boards.budget import Budget, Cells
from rbmc_model.job import LANE_KINDS, MAX_LANES, Feature, lane_name

# From synthesis for an ECP5. The LUTs of final, affine and wide_kl are estimates.
_LINK = Cells(1100, 0, 1)
LANE_CELLS = {
    "final": Cells(2400, 8, 7),
    "average": Cells(3550, 11, 11),
    "extremes": Cells(6250, 17, 16),
    "kl": Cells(2270, 7, 12),
    "lc": Cells(1880, 4, 4),
    "wide": Cells(4200, 18, 15),
    "affine": Cells(3300, 12, 9),
    "wide_kl": Cells(5000, 19, 18),
}
_FOR_MOST_PROBLEMS, _FOR_SPEED = ("average", "kl", "lc", "extremes"), ("wide", "average")


def stock_cells(lanes: Sequence[Feature]) -> Cells:
    return sum((LANE_CELLS[lane_name(lane)] for lane in lanes), _LINK)


def stock_mix(budget: Budget) -> tuple[Feature, ...]:
    """Returns the lanes that hold the most kinds of problem, and faster ones in the room that is
    left. Raises TooLarge if not even a lane of the kind final fits."""
    mix: list[Feature] = []

    def added(kind: str) -> bool:
        fits = len(mix) < MAX_LANES and budget.holds(stock_cells([*mix, LANE_KINDS[kind]]))
        mix.extend([LANE_KINDS[kind]] * fits)
        return fits

    budget.check(stock_cells([LANE_KINDS["final"]]), 1)
    if not added(_FOR_MOST_PROBLEMS[0]):
        added("final")
    for kind in _FOR_MOST_PROBLEMS[1:]:
        added(kind)
    while sum(map(added, _FOR_SPEED)) or added("final"):
        pass
    return tuple(sorted(mix, key=mix.index))  # a device numbers equal lanes in a row
