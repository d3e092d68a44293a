"""Turns the model's records into Amaranth layouts."""

from amaranth import Shape
from amaranth.lib import data

from rbmc_model.record import fields


def layout_of(record_type: type) -> data.StructLayout:
    return data.StructLayout(
        {name: Shape(bits.width, bits.signed) for name, bits in fields(record_type).items()}
    )
