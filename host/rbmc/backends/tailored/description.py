"""A tailored lane as it is stored: its fixed-point graph, and the widths from which that came."""

import json
from dataclasses import astuple, dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from rbmc.backends.tailored.architecture import Architecture
from rbmc.backends.tailored.formats import Format
from rbmc.backends.tailored.widths import Width, Widths
from rbmc.errors import InputError
from rbmc_model.cache import cache_root
from rbmc_model.tailored.circuit import Circuit, digest_of, name_of

FORMAT, VERSION = "rbmc tailored lane", 2
BITSTREAM_SUFFIXES = ".bit", ".bin", ".fs"
_MOST_BYTES = 1 << 24


@dataclass(frozen=True)
class Description:
    """All that a run or a build needs to know of a tailored lane, but for the tables' contents."""

    circuit: Circuit
    widths: Widths
    outline: int  # the digest of the dataflow graph's structure
    path_clocks: int  # on the coarsest level
    steps_per_clock: int  # of a path pipeline in an interval, fine and coarse together
    architecture: Architecture | None  # version 1 has none, as the problem implies it
    # These follow from the structure, so a file leaves them to the problem that it is used for.
    variates: tuple[tuple[int, int], ...] = ()  # the stream of each, and its place in a step
    uniform_streams: tuple[int, ...] = ()
    paired: bool = False  # whether the lane has fine and coarse paths

    @property
    def _stored(self) -> dict[str, Any]:
        content = {"graph": astuple(self.circuit), "widths": self.widths, "outline": self.outline}
        content["pace"] = self.path_clocks, self.steps_per_clock
        return content | ({"architecture": self.architecture} if self.architecture else {})

    @cached_property
    def digest(self) -> int:
        """The hash by which a board names its lanes."""
        return digest_of(list(self._stored.values()))

    @property
    def operations(self) -> float:
        """How many operations a path pipeline carries out in an interval."""
        return len(self.circuit.step) + len(self.circuit.payoff) / self.path_clocks

    @property
    def interval(self) -> int:
        """The clocks in which a path pipeline takes one path through the circuit's step."""
        return self.architecture.interval if self.architecture else 1

    def steps_on(self, pipelines: int) -> float:
        """Returns the steps that so many path pipelines take in a clock, fine and coarse."""
        return pipelines * self.steps_per_clock / self.interval

    @property
    def gateware(self) -> tuple[Circuit, int, int]:
        """What the gateware is generated from: the circuit, the digest and the interval."""
        return self.circuit, self.digest, self.interval

    @property
    def name(self) -> str:
        return name_of(self.digest)

    def to_json(self) -> dict[str, Any]:
        version = VERSION if self.architecture else 1
        return {"format": FORMAT, "version": version, "hash": self.name, **self._stored}

    @classmethod
    def from_json(cls, stored: Any) -> "Description":
        """Reads what `to_json` gave, or raises ValueError with what is wrong."""
        if not isinstance(stored, dict) or stored.get("format") != FORMAT:
            raise ValueError("is not the description of a tailored lane")
        if stored.get("version") not in (1, VERSION):
            raise ValueError(f"has a format version other than 1 or {VERSION}; upgrade rbmc")
        try:
            signals, outputs, normal_bits, step_bits, ties = stored["widths"]
            formats = tuple(Format(*fields) for fields in outputs)
            signal_widths = tuple(map(Width.from_lists, signals))
            widths = Widths(signal_widths, formats, normal_bits, step_bits, tuple(ties))
            circuit = Circuit.from_lists(stored["graph"])
            clocks, steps = stored["pace"]
            architecture = Architecture(*stored["architecture"]) if stored["version"] > 1 else None
            description = cls(circuit, widths, stored["outline"], clocks, steps, architecture)
            if description.name == stored["hash"]:
                return description
        except (KeyError, TypeError, ValueError):
            pass
        raise ValueError("is damaged")

    def write(self, path: Path) -> None:
        draft = path.with_name(f".{path.name}.draft")
        draft.write_text(json.dumps(self.to_json(), separators=(",", ":")) + "\n")
        draft.replace(path)

    def remember(self) -> None:
        """Puts it into the cache, so that a board with these lanes is recognised."""
        _cached(self.digest).parent.mkdir(parents=True, exist_ok=True)
        self.write(_cached(self.digest))


def _cached(digest: int) -> Path:
    return cache_root() / "lanes" / f"{name_of(digest)}.json"


def read_description(path: Path) -> Description:
    """Reads a description's file. `path` may also be the bitstream beside it."""
    described = path.with_suffix(".json") if path.suffix in BITSTREAM_SUFFIXES else path
    try:
        with described.open("rb") as file:
            data = file.read(_MOST_BYTES)
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", error)
        raise InputError(f"tailored: cannot read {described}: {cause}") from None
    try:
        stored = json.loads(data)
    except (ValueError, RecursionError):
        stored = None
    try:
        return Description.from_json(stored)
    except ValueError as error:
        raise InputError(f"tailored: {described} {error}; `rbmc build FILE` writes one") from None


def remembered(digest: int) -> Description | None:
    try:
        description = read_description(_cached(digest))
    except InputError:
        return None
    return description if description.digest == digest else None
