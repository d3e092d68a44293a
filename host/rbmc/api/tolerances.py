"""Which error each output and each sensitivity is to reach."""

from collections.abc import Collection, Mapping

from rbmc.api.options import scaled
from rbmc.errors import InputError, suggestion
from rbmc.schemes.probing.pilot import Pilot
from rbmc.schemes.quantities.arrays import QuantityArray
from rbmc.schemes.quantities.quantity import Quantity

ALL_OUTPUTS = ""  # the name of a bare --rmse


def _compact(name: str) -> str:
    return "".join(name.split())


def tolerances(
    rmse: float | Mapping[str, float] | None, quantities: Collection[Quantity]
) -> dict[Quantity, float]:
    """Finds the requested error of each quantity that has one.

    A name for one quantity counts before a name for several.
    """
    given = rmse if isinstance(rmse, Mapping) else {} if rmse is None else {ALL_OUTPUTS: rmse}
    given = {_compact(name): scaled(error, 1.0) for name, error in given.items()}
    outputs = {_compact(quantity.output) for quantity in quantities}

    def names(quantity: Quantity) -> list[str]:
        shared = _compact(quantity.sensitivity)
        return [_compact(str(quantity)), *[shared] * (shared not in outputs)]

    known = {name for quantity in quantities for name in names(quantity)}
    for name in given.keys() - known:
        remedy = suggestion(name, known - {ALL_OUTPUTS})
        raise InputError(f"rmse: '{name:.60}' is no output, nor a sensitivity asked for; {remedy}")
    chosen = {q: next((given[n] for n in names(q) if n in given), None) for q in quantities}
    return {quantity: error for quantity, error in chosen.items() if error}


def errors_by_entry(
    asked: Mapping[Quantity, float],
    arrays: Mapping[Quantity, QuantityArray],
    pilots: Mapping[Quantity, Pilot],
) -> dict[Quantity, float]:
    """Returns the error that each entry is to reach. By default, all entries of an array have that
    of the one which varies most."""
    errors: dict[Quantity, float] = {}
    for name, array in arrays.items():
        piloted = {entry: pilots[entry] for entry in array.quantities if entry in pilots}
        if piloted:
            widest = max(piloted.values(), key=lambda pilot: pilot.deviation)
            error = asked.get(name) or widest.default_rmse
            errors |= {entry: min(error, errors.get(entry, error)) for entry in piloted}
    return errors
