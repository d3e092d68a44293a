"""Pins each lane's multipliers and RAMs to a stretch of the chip of its own.

Left to itself, nextpnr scatters a lane's hard blocks, and a wire across the chip takes a whole
clock. With these anchors it gathers the lane's logic around them.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

_LANE = re.compile(r"station(\d+)\.(?:lane\.path_pipeline(\d+)\.)?")
_QUEUE = ".queue."
_CELLS_PER_COLUMN = 220  # a loose filling of the logic around one row of multipliers


class Site(NamedTuple):
    x: int
    y: int
    name: str


def _natural(name: str) -> list[int]:
    """Returns a sort key for pipeline order, in which Amaranth numbers a lane's blocks."""
    return [int(number) for number in re.findall(r"\d+", name)]


def pin_hard_blocks(cells: Mapping[str, Any], sites: Mapping[str, list[Site]]) -> None:
    """Sets the BEL attribute in a Yosys netlist. The first kind of `sites` gives the rows."""
    leading_kind, leading = next(iter(sites.items()))
    rows = sorted({site.y for site in leading}, reverse=True)
    left, right = min(site.x for site in leading), max(site.x for site in leading)
    sizes: Counter[tuple[int, float]] = Counter()
    blocks = defaultdict(list)
    for name, cell in cells.items():
        if (found := _LANE.search(name)) or _QUEUE in name:
            # A tailored lane's path pipelines each count as a lane, and its payoff comes last. The
            # queue comes first, or its RAM would get a site that is left over, anywhere.
            lane = (int(found[1]), float(found[2] or "inf")) if found else (-1, 0.0)
            sizes[lane] += 1
            if cell["type"] in sites:
                blocks[lane].append(name)
    row_width = right - left
    pitch = len(rows) * row_width / len(leading)
    counts = {
        lane: sum(cells[name]["type"] == leading_kind for name in blocks[lane]) for lane in blocks
    }
    lanes = sorted(blocks)
    widths = np.array([max(sizes[n] / _CELLS_PER_COLUMN, pitch * counts[n]) for n in lanes])
    widths *= min(1, len(rows) * row_width / widths.sum())

    # The lanes follow the rows like a snake, which keeps the chain short.
    targets = {}
    for lane, end, width in zip(lanes, np.cumsum(widths), widths, strict=True):
        for index, name in enumerate(sorted(blocks[lane], key=_natural)):
            place = 0.05 + 0.9 * (index + 0.5) / len(blocks[lane])
            row, along = divmod(end - width * (1 - place), row_width)
            targets[name] = (right - along if row % 2 else left + along, rows[int(row)])
    for kind, free in sites.items():
        if not (names := [name for name in targets if cells[name]["type"] == kind]):
            continue
        offsets = np.array([targets[name] for name in names])[:, None] - [site[:2] for site in free]
        # Squared distances share the detours out, as the longest wire sets the clock.
        for block, site in zip(*linear_sum_assignment((offsets**2).sum(axis=2)), strict=True):
            x, y, name = free[site]
            cells[names[block]]["attributes"]["BEL"] = f"X{x}/Y{y}/{name}"
