"""Describes the Sipeed Tang Nano 20K, with the pins of Sipeed's examples."""

from rbmc_boards.board import Board, Programmer
from rbmc_boards.gowin.family import GOWIN
from rbmc_boards.wiring import Wiring
from rbmc_model.job import lanes

_WIRING = Wiring(
    GOWIN,
    "GW2AR-18",
    "QN88",
    "C8/I7",
    clock_pin="4",
    clock_mhz=27,
    rx="70",
    tx="69",
    led_pins={"alive": "15", "busy": "16", "error": "17"},
    leds_active_low=True,
)

BOARDS = [
    Board(
        "tang-nano-20k",
        GOWIN,
        _WIRING.platform(),
        clock_mhz=GOWIN.usual_mhz,
        lanes=lanes(average=1, kl=1),
        # Its BL616 acts as an FT2232.
        programmers=[Programmer((0x0403, 0x6010), ("--board", "tangnano20k"))],
        leds=_WIRING.leds,
    )
]
