"""Holds values as weighted sums, which become signals only when they must.

Until then weights merge with each other, and all that hangs on one variable merges into one table.
"""

from collections.abc import Hashable, Iterable
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from rbmc.backends.tailored.dataflow import Signal
from rbmc.backends.tailored.functions import ARGUMENT, Functions, is_flag, value_of
from rbmc.graph.nodes import Node
from rbmc_model.formats import FloatArray

_SMALL = 1 / 4  # a weight this close to 1 is a wire and a small rest, which needs fewer bits
_MOST_SHIFTED = 3  # bits; a weight that is a more distant power of two is so by chance


class Product:
    """A product is multiplied out last, when a table among its factors can take its weight."""

    def __init__(self, factors: Iterable["Form"]) -> None:
        self.factors = list(factors)


Term = tuple[Signal | Product, Node]  # a function of a base


class Form(NamedTuple):
    """A form is a constant plus a weighted sum of terms, each a function of a
    signal or a product."""

    constant: FloatArray  # as [level, step], with one column for a number
    terms: dict[Term, FloatArray]  # each with its weight, as [level, 1]

    def plus(self, other: "Form") -> "Form":
        terms = self.terms | {t: self.terms.get(t, 0) + w for t, w in other.terms.items()}
        kept = {term: weight for term, weight in terms.items() if weight.any()}
        return Form(steady(self.constant + other.constant), kept)

    def times(self, factor: FloatArray | float) -> "Form":
        terms = {term: weight * factor for term, weight in self.terms.items() if np.any(factor)}
        return Form(self.constant * factor, terms)

    @property
    def is_number(self) -> bool:
        return not self.terms and self.constant.shape[1] == 1

    @property
    def base(self) -> Signal | None:
        """Returns the one signal of which the form is a function, or None."""
        base, *others = {base for base, _ in self.terms} or [None]
        alone = not others and self.constant.shape[1] == 1
        return base if alone and isinstance(base, Signal) else None

    @property
    def is_linear(self) -> bool:
        return all(function is ARGUMENT for _, function in self.terms)


def steady(values: FloatArray) -> FloatArray:
    """Reduces a curve that does not change to a number."""
    return values[:, :1] if np.allclose(values, values[:, :1], rtol=1e-9, atol=0) else values


def _power_of_two(weight: FloatArray) -> float:
    """Returns the weight if it is the same signed power of two on all levels, and else 0."""
    mantissa, exponent = np.frexp(np.float32(weight.flat[0]))
    power = float(np.ldexp(mantissa, exponent))
    shifts = abs(mantissa) == 0.5 and abs(exponent - 1) <= _MOST_SHIFTED
    return power if shifts and np.allclose(weight, power, rtol=1e-12, atol=0) else 0.0


def _is_near_one(weight: FloatArray) -> bool:
    """Returns whether the weight is near 1 or -1 on the finest level."""
    return bool(abs(abs(weight[-1, 0]) - 1) < _SMALL)


def _is_wire(term: Term) -> bool:
    """Returns whether a term is a plain signal, on which a weight costs a multiplier."""
    base, function = term
    return isinstance(base, Signal) and function is ARGUMENT and base.kind != "variate"


def _takes_any_weight(form: Form) -> bool:
    """Returns whether a form sums only tables and products, which can absorb any weight."""
    return len(form.terms) > 1 and form.base is None and not any(map(_is_wire, form.terms))


class Forms:
    """Makes forms and signals, and no signal twice."""

    def __init__(self, levels: int) -> None:
        self.functions, self.one = Functions(), np.ones((levels, 1))
        self._made: dict[Hashable, Signal] = {}
        self._tabulated: set[Signal] = set()

    def number(self, value: FloatArray | float) -> Form:
        return Form(steady(value * self.one), {})

    def of(self, base: Signal | Product, function: Node = ARGUMENT) -> Form:
        return Form(0 * self.one, {(base, function): self.one})

    def function(self, form: Form) -> Node:
        """Returns a form with at most one base as a function of that base."""
        weights = {function: weight for (_, function), weight in form.terms.items()}
        return self.functions.combined(form.constant, weights)

    def made(self, kind: str, *operands: Signal, detail: Any = None) -> Signal:
        """Returns the one signal with these parts.

        A number is not shared, as its user gives it its format.
        """
        keys = (a.detail.tobytes() if a.kind == "number" else a for a in operands)
        key = detail.tobytes() if isinstance(detail, np.ndarray) else detail
        return self._made.setdefault((kind, key, *keys), Signal(kind, operands, detail))

    def leading(self, *forms: Form) -> FloatArray:
        """Returns the weight to take out of some forms, so that they need the
        fewest multipliers."""
        terms = [item for form in forms for item in form.terms.items()]
        weights = [weight for term, weight in terms if _is_wire(term)]
        if any(map(_is_near_one, weights)):
            return self.one
        weights = weights or [w for (b, f), w in terms if isinstance(b, Signal) and f is ARGUMENT]
        usable = [weight for weight in weights if weight.all() and np.isfinite(weight).all()]
        return usable[0] if usable and not any(map(_power_of_two, weights)) else self.one

    def common(self, *forms: Form) -> FloatArray:
        """Returns the weight to take out of branches or payoffs. A discount factor then never
        enters their tables."""
        terms = [item for form in forms for item in form.terms.items()]
        costly = (item for item in terms if isinstance(item[0][0], Product) or _is_wire(item[0]))
        weights = [weight for _, weight in costly if weight.all()]
        lone = all(len(form.terms) <= 1 and not form.constant.any() for form in forms)
        return weights[0] if lone and 0 < len(weights) == len(terms) else self.leading(*forms)

    def closed(self, form: Form) -> Form:
        """Returns the form as a multiple of one signal, which is made now if it must be."""
        weight = self.leading(form)
        return self.of(self.signal(form.times(1 / weight))).times(weight)

    def product(self, a: Form, b: Form) -> Form:
        for number, other in ((a, b), (b, a)):
            if number.is_number or not (number.terms or other.terms):
                product = other.times(number.constant)
                return product._replace(constant=steady(product.constant))
        weight, factors = self.one, dict[Hashable, Form]()
        for form in sorted((a, b), key=_takes_any_weight):
            if _takes_any_weight(form):
                form, weight = form.times(weight), self.one
            its_weight, its_factors = self._factors(form)
            weight = weight * its_weight
            for factor in its_factors:
                key = factor.base if factor.terms else "curve"
                factors[key] = self._merged(factors[key], factor) if key in factors else factor
        first, *others = factors.values()
        return (self.of(Product(factors.values())) if others else first).times(weight)

    def _merged(self, a: Form, b: Form) -> Form:
        if a.base is None:
            return Form(a.constant * b.constant, {})
        return self.of(a.base, self.functions.applied("multiply", *map(self.function, (a, b))))

    def _factors(self, form: Form) -> tuple[FloatArray, list[Form]]:
        """Splits a form into a weight and factors, each of which is a curve or has one base."""
        if len(form.terms) == 1 and not form.constant.any():
            (((base, function), weight),) = form.terms.items()
            return weight, base.factors if isinstance(base, Product) else [self.of(base, function)]
        if form.terms and form.base is None:
            return self._factors(self.closed(form))
        weight = self.leading(form) if form.is_linear else self.one
        return weight, [form.times(1 / weight)]

    def _multiplied_out(self, product: Product, weight: FloatArray) -> tuple[Signal, FloatArray]:
        """Returns the signal of a product, and what is left of its weight."""

        def takes_weight(factor: Form) -> bool:
            if not factor.terms:
                return not self.signal(factor).is_flag
            return not (factor.is_linear or is_flag(self.function(factor)))

        factors = list(product.factors)
        if (place := next((n for n, f in enumerate(factors) if takes_weight(f)), None)) is not None:
            factors[place], weight = factors[place].times(weight), self.one
        signals = map(self.signal, factors)
        return reduce(lambda a, b: self.made("product", a, b), signals), weight

    def _table(self, base: Signal, function: Node) -> Signal:
        if base.is_flag:
            values = (value_of(function, slice(None), flag * self.one) for flag in (1, 0))
            return self.made("select", base, *(Signal("number", (), value) for value in values))
        self._tabulated.add(base)
        return self.made("table", base, detail=function)

    def _sum(self, parts: list[tuple[Signal, float]]) -> Signal:
        if len(parts) == 1 and parts[0][1] == 1:
            return parts[0][0]
        return self.made("sum", *(part for part, _ in parts), detail=tuple(w for _, w in parts))

    def _scaled(
        self, wires: dict[Signal, FloatArray], tables: dict[Signal, dict[Node, FloatArray]]
    ) -> list[tuple[Signal, float]]:
        """Returns the weighted wires as parts of a sum, except those that are
        better added to `tables`."""
        parts, groups = [], list[tuple[FloatArray, list[tuple[Signal, float]]]]()
        for wire, weight in wires.items():
            if power := _power_of_two(weight):
                parts.append((wire, power))
                continue
            if _is_near_one(weight):
                parts.append((wire, sign := float(np.sign(weight[-1, 0]))))
                weight = weight - sign
            alike = ((group, _power_of_two(weight / common)) for common, group in groups)
            if wire in tables:
                tables[wire][ARGUMENT] = weight
            elif found := next((match for match in alike if match[1]), None):
                found[0].append((wire, found[1]))
            else:
                groups.append((weight, [(wire, 1.0)]))
        for weight, group in groups:
            (wire, _), *others = group
            if not others and wire in self._tabulated and abs(weight[-1, 0]) < _SMALL:
                tables[wire] = {ARGUMENT: weight}
            else:
                factors = Signal("number", (), weight), self._sum(group)
                parts.append((self.made("product", *factors), 1.0))
        return parts

    def signal(self, form: Form) -> Signal:
        """Returns a signal that computes the form."""
        constant = form.constant
        if form.is_number:
            return Signal("number", (), constant)
        if not form.terms:
            return self.made("curve", detail=constant)
        wires: dict[Signal, FloatArray] = {}
        tables: dict[Signal, dict[Node, FloatArray]] = {}
        for (base, function), weight in form.terms.items():
            if isinstance(base, Product):
                base, weight = self._multiplied_out(base, weight)
            elif not _is_wire((base, function)):
                tables.setdefault(base, {})[function] = weight
                continue
            wires[base] = wires.get(base, 0) + weight
        parts = self._scaled(wires, tables)
        drifts = any(part.kind == "product" for part, _ in parts)
        # A plain normal or flag has other users, and one table serves them all.
        for base, weights in list(tables.items()):
            (function, weight), *others = weights.items()
            plain = function is ARGUMENT or is_flag(function)
            if plain and not others and abs(power := _power_of_two(weight)) == 1:
                parts.append((self._table(base, function), power))
                del tables[base]
        # In equal shares, so that the two halves of a double step get equal tables.
        shared = bool(tables) and constant.shape[1] == 1 and np.isfinite(constant).all()
        share = constant / len(tables) if shared else 0 * self.one
        for base, weights in tables.items():
            parts.append((self._table(base, self.functions.combined(share, weights)), 1.0))
        # A step's sum has its register even for a zero, such as a rate that may be set later.
        if not shared and (constant.any() or (len(parts) > 2 and drifts)):
            parts.append((self.signal(Form(constant, {})), 1.0))
        return self._sum(parts)
