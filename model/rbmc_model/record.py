"""Packs named tuples whose fields have a width, so that they can cross the wire and
become registers."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache
from typing import Any, TypeVar, get_type_hints

Record = TypeVar("Record", bound=tuple[Any, ...])


@dataclass(frozen=True)
class Bits:
    """Annotates a field: `level: Annotated[int, Bits(4)]`."""

    width: int
    signed: bool = False

    @property
    def lowest(self) -> int:
        return -(1 << (self.width - 1)) if self.signed else 0


@cache
def fields(record_type: type) -> dict[str, Bits]:
    """Returns the fields of a record, least significant first."""
    hints = get_type_hints(record_type, include_extras=True)
    return {name: hint.__metadata__[0] for name, hint in hints.items()}


def pack(record: Iterable[int]) -> int:
    """Returns a record as one integer, with its first field in the lowest bits."""
    packed = offset = 0
    for (name, bits), value in zip(fields(type(record)).items(), record, strict=True):
        if not 0 <= value - bits.lowest < 1 << bits.width:
            raise ValueError(f"{name} = {value} does not fit {bits.width} bits")
        packed |= (int(value) % (1 << bits.width)) << offset
        offset += bits.width
    return packed


def unpack(record_type: type[Record], packed: int) -> Record:
    """Returns the record that `pack` made into `packed`."""
    values = []
    for bits in fields(record_type).values():
        values.append((packed - bits.lowest) % (1 << bits.width) + bits.lowest)
        packed >>= bits.width
    make: Any = record_type
    return make(*values)
