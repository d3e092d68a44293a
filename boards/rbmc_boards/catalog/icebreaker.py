"""Describes the 1BitSquared iCEBreaker, which has room for one serial lane."""

from amaranth_boards.icebreaker import ICEBreakerPlatform

from rbmc_boards.board import Board, Programmer
from rbmc_boards.ice40.family import ICE40
from rbmc_model.job import lanes

BOARDS = [
    Board(
        "icebreaker",
        ICE40,
        ICEBreakerPlatform,
        clock_mhz=24,
        lanes=lanes(final=1),
        programmers=[Programmer((0x0403, 0x6010), ("--board", "ice40_generic"), spi=True)],
        serial=True,
        leds=[("led_g", 0), None, ("led_r", 0)],
    )
]
