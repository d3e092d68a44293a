"""Describes the Radiona ULX3S."""

from amaranth_boards import ulx3s

from rbmc_boards.board import Board, Programmer
from rbmc_boards.ecp5.family import ECP5
from rbmc_model.job import lanes

# Some ESP32 firmware replaces the bitstream unless its GPIO0 is high: L2 up to v3.0, F1 on v3.1.
_ESP32_GPIO0 = ("L2", "F1")
_LANES = {
    "12F": lanes(average=1, kl=1, lc=1),
    "25F": lanes(average=1, kl=1, lc=1),
    "45F": lanes(wide=1, average=2, extremes=1, kl=1, lc=1),
    "85F": lanes(wide=3, average=4, extremes=1, kl=1, lc=1),
}

BOARDS = [
    Board(
        f"ulx3s-{size.lower()}",
        ECP5,
        getattr(ulx3s, f"ULX3S_{size}_Platform"),
        clock_mhz=150,
        lanes=mix,
        programmers=[Programmer((0x0403, 0x6015), ("--board", "ulx3s"))],
        held_high=_ESP32_GPIO0,
        flash_holds="the optional bootloader for the port US2, if it is installed",
    )
    for size, mix in _LANES.items()
]
