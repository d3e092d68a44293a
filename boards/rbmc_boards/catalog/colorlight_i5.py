"""Describes the Colorlight i5 on Muse Lab's extension board, with the pins of its examples."""

from rbmc_boards.board import Board, Programmer
from rbmc_boards.ecp5.family import ECP5
from rbmc_boards.wiring import Wiring
from rbmc_model.job import lanes

_WIRING = Wiring(
    ECP5,
    "LFE5U-25F",
    "BG381",
    "6",
    clock_pin="P3",
    clock_mhz=25,
    rx="H18",
    tx="J17",
    led_pins={"alive": "U16"},
    leds_active_low=True,
)

BOARDS = [
    Board(
        "colorlight-i5",
        ECP5,
        _WIRING.platform(),
        clock_mhz=ECP5.usual_mhz,
        lanes=lanes(average=1, kl=1, lc=1),
        programmers=[Programmer((0x0D28, 0x0204), ("--board", "colorlight-i5"))],
        baud=115_200,  # the highest that DAPLink's manual promises
        leds=_WIRING.leds,
        flash_holds="the bitstream of the LED receiver",
    )
]
