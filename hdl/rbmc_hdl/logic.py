"""Builds comparisons and an encoder as plain logic, without a register."""

from amaranth import Cat, Value

from rbmc_model.formats import POSITION_BITS


def less(a: Value, b: Value) -> Value:
    """Returns a < b as one carry chain.

    Yosys turns `<` into a broken chain and two levels of logic.
    """
    return (a - b)[-1]


def beyond(value: Value, bits: int = POSITION_BITS) -> Value:
    """Returns whether a signed value is outside an unsigned number of `bits` bits."""
    return value[bits:].any()


def within(value: Value, bits: int) -> Value:
    """Returns whether a signed value fits a signed number of `bits` bits."""
    return value[bits - 1 :].all() | ~value[bits - 1 :].any()


def index_of(one_hot: Value) -> Value:
    """Returns the index of the set bit of a one-hot value."""
    bits = range((len(one_hot) - 1).bit_length())
    return Cat(Cat(one for n, one in enumerate(one_hot) if n >> bit & 1).any() for bit in bits)
