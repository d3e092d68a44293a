"""A checkpoint keeps the lanes' tables, as a correction holds only for the very same ones."""

import base64
import zlib
from functools import lru_cache
from typing import Any

import numpy as np

from rbmc.backends.programs import LaneProgram
from rbmc.backends.stock.program import PayoffScale, Program
from rbmc.backends.tailored.description import Description
from rbmc.backends.tailored.program import Load, TailoredProgram
from rbmc_model.karhunen_loeve import KarhunenLoeveSettings
from rbmc_model.levy_ciesielski import LevyCiesielskiSettings
from rbmc_model.milstein import MilsteinSettings
from rbmc_model.tailored.job import TailoredSettings

_TAILORED = "tailored"
_STORED_NAMES = {"accumulator_shift": "tally_shift"}  # of registers, where the file has another
_LANES: dict[str, Any] = {
    "milstein": MilsteinSettings,
    "karhunen-loeve": KarhunenLoeveSettings,
    "levy-ciesielski": LevyCiesielskiSettings,
}


def encode_program(program: LaneProgram) -> dict[str, Any]:
    return _encode_stock(program) if isinstance(program, Program) else _encode_tailored(program)


def decode_program(stored: dict[str, Any]) -> LaneProgram:
    return _decode_tailored(stored) if stored["lane"] == _TAILORED else _decode_stock(stored)


def _encode_stock(program: Program) -> dict[str, Any]:
    registers: list[Any] = list(program.settings.values())
    return {
        "lane": next(name for name, kind in _LANES.items() if isinstance(registers[0], kind)),
        "offset": program.scale.offset,
        "unit": program.scale.unit,
        "settings": [
            {_STORED_NAMES.get(name, name): int(value) for name, value in level._asdict().items()}
            for level in registers
        ],
        "memory": program.memory.tolist(),
    }


def _decode_stock(stored: dict[str, Any]) -> Program:
    lane = _LANES[stored["lane"]]
    registers = [
        lane(*(level[_STORED_NAMES.get(name, name)] for name in lane._fields))
        for level in stored["settings"]
    ]
    return Program(
        np.array(stored["memory"], np.int64),
        PayoffScale(stored["offset"], stored["unit"]),
        {(own.level, bool(own.coupled)): own for own in registers},
    )


@lru_cache(maxsize=1)  # it is saved every second
def _encode_tailored(program: TailoredProgram) -> dict[str, Any]:
    loads = [
        {
            "settings": settings._asdict(),
            "scales": [(own.offset, own.unit) for own in scales],
            "memory": base64.b64encode(zlib.compress(memory.astype("<i8").tobytes())).decode(),
        }
        for settings, memory, scales in program.loads.values()
    ]
    return {
        "lane": _TAILORED,
        "description": program.description.to_json(),
        "variates": program.variates,
        "paired": program.paired,
        "loads": loads,
    }


def _decode_tailored(stored: dict[str, Any]) -> TailoredProgram:
    loads = [
        Load(
            TailoredSettings(**own["settings"]),
            np.frombuffer(zlib.decompress(base64.b64decode(own["memory"])), "<i8").astype(np.int64),
            tuple(PayoffScale(*scale) for scale in own["scales"]),
        )
        for own in stored["loads"]
    ]
    return TailoredProgram(
        Description.from_json(stored["description"]),
        {(own.settings.level, bool(own.settings.coupled)): own for own in loads},
        tuple(map(tuple, stored["variates"])),
        stored["paired"],
    )
