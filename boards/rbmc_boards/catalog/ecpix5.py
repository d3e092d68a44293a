"""Describes the LambdaConcept ECPIX-5."""

from amaranth_boards.ecpix5 import ECPIX585Platform

from rbmc_boards.board import Board, Programmer
from rbmc_boards.ecp5.family import ECP5
from rbmc_model.job import lanes

BOARDS = [
    Board(
        "ecpix5-85",
        ECP5,
        ECPIX585Platform,
        clock_mhz=150,
        lanes=lanes(wide=4, average=2, extremes=1, kl=1, lc=1),
        programmers=[
            Programmer((0x0403, 0x6010), ("--board", "ecpix5")),
            # Revision 3. Its name, ecpix5_r03, means just this cable, and needs version 0.12.
            Programmer((0x0403, 0x6011), ("--cable", "ft4232")),
        ],
        leds=[("rgb_led", number, colour) for number, colour in enumerate("gbr")],
    )
]
