"""Finds a clock that both a board's PLL and its UART allow."""

from contextlib import suppress

from rbmc_boards.board import Board, Clocking
from rbmc_hdl.design import FEWEST_CLOCKS_PER_BIT, Design

_LARGEST_BAUD_ERROR = 0.02  # of the 5% that a frame of ten bits allows both ends together
_SLOWEST_MHZ = 12


class UnfitClock(Exception):
    """The UART cannot make its baud rate from the clock."""


def design_at(board: Board, clock_hz: float) -> Design:
    """Returns the board's design for exactly this clock."""
    at, megabaud = f"at {clock_hz / 1e6:g} MHz the UART", board.baud / 1e6
    if round(clock_hz / board.baud) < FEWEST_CLOCKS_PER_BIT:
        raise UnfitClock(
            f"{at} has under {FEWEST_CLOCKS_PER_BIT} clocks for a bit at {board.baud} baud; "
            "raise --clock, or lower --baud"
        )
    design = Design(board.lanes, clock_hz, board.baud, board.serial, board.tailoring)
    if design.baud_error > _LARGEST_BAUD_ERROR:
        raise UnfitClock(
            f"{at} is {design.baud_error:.1%} off its baud rate; pick a --clock nearer to a "
            f"multiple of {megabaud:g} MHz, or another --baud"
        )
    return design


def pll_for(board: Board, mhz: float) -> Clocking:
    """Returns the setting nearest to this clock."""
    return board.family.pll(board.platform().default_clk_frequency, mhz * 1e6)


def clock_up_to(board: Board, mhz: float) -> float:
    """Returns the highest clock up to `mhz` that the PLL and the UART allow."""
    for wanted in (mhz, *range(int(mhz), _SLOWEST_MHZ - 1, -1)):
        with suppress(UnfitClock):
            if (made := design_at(board, pll_for(board, wanted).output_hz).clock_hz) <= mhz * 1e6:
                return made / 1e6
    raise UnfitClock(
        f"no clock up to {mhz:.3g} MHz suits both the PLL and the UART; try another --baud"
    )
