"""Writes the files of a core: its Verilog, description, lint waivers, C header and page."""

import hashlib
import json
from collections import Counter

from amaranth import Shape
from amaranth.lib.wiring import In
from jinja2 import Environment, PackageLoader, StrictUndefined

from rbmc_boards.budget import Cells
from rbmc_hdl.bus import BUSES, TOP_MODULE
from rbmc_hdl.design import Design
from rbmc_hdl.tailored.lane import Tailoring
from rbmc_hdl.verilog import verilog_of
from rbmc_model import registers, wire
from rbmc_model.job import Feature, lane_name
from rbmc_model.tailored.circuit import digest_of, name_of

_TEMPLATES = Environment(
    loader=PackageLoader("rbmc_boards.core"),
    undefined=StrictUndefined,
    trim_blocks=True,
    keep_trailing_newline=True,
)


def core_design(lanes: tuple[Feature, ...], clock_hz: float, tailoring: Tailoring | None) -> Design:
    return Design(lanes, clock_hz, baud=None, tailoring=tailoring)


def hash_of(design: Design) -> str:
    """Names what the lanes compute: a tailored lane's description, or the mix of stock lanes."""
    stock = [wire.PROTOCOL_VERSION, wire.FORMATS, *map(int, design.lanes)]
    return name_of(design.tailoring.digest if design.tailoring else digest_of(stock))


def core_files(design: Design, bus: str, cells: Cells, description: object) -> dict[str, str]:
    """Returns the text of each file by its name. `cells` are those that were counted, and
    `description` is data for JSON."""
    core = BUSES[bus](design)
    verilog = verilog_of(core, TOP_MODULE)
    facts = {
        "top": TOP_MODULE,
        "bus": bus,
        "hash": hash_of(design),
        "verilog_sha256": hashlib.sha256(verilog.encode()).hexdigest(),
        "clock_hz": round(design.clock_hz),
        "protocol": design.identity.version,
        "lanes": Counter(map(lane_name, design.lanes)),
        "pipelines": design.tailoring and design.tailoring.pipelines,
        "cells": cells,
        "ports": [
            (name, "in" if member.flow is In else "out", Shape.cast(member.shape).width)
            for name, member in core.signature.members.items()
        ],
        "map": registers,
    }
    texts = {"v": verilog, "json": json.dumps(description, separators=(",", ":")) + "\n"}
    for suffix in ("vlt", "h", "md"):
        texts[suffix] = _TEMPLATES.get_template(f"core.{suffix}.jinja").render(facts)
    return {f"{TOP_MODULE}.{suffix}": text for suffix, text in texts.items()}
