"""Holds the names that a problem's expressions may use, and errors that name their key."""

import datetime
import graphlib
import numbers
import re
from collections import ChainMap
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any

import sympy

from rbmc.errors import InputError
from rbmc.problem.expressions.constants import number
from rbmc.problem.expressions.curves import Pieces, curve_function
from rbmc.problem.expressions.day_counts import TENOR, DayCounter, day_orders
from rbmc.problem.expressions.evaluate import constant
from rbmc.problem.expressions.functions import CONSTANTS, FUNCTIONS, Bracket
from rbmc.problem.expressions.parameter import is_constant
from rbmc.problem.expressions.parser import parse
from rbmc.problem.expressions.size import Gauge
from rbmc.problem.expressions.times import with_times
from rbmc.problem.expressions.tokens import names_in, normalise
from rbmc.problem.expressions.vocabulary import STATISTICS, CurveUse, Dates, Definition, Vocabulary

_Symbols = Mapping[str, sympy.Symbol]
# Takes the name of a number or a curve, and what the problem has for it. Returns what is to count.
Substitution = Callable[[str, Any], Any]

_REMEDIES = {
    "parameters": "a parameter may use only those above it",
    "definitions": "parameters, curves, dates and the horizon come first; make it a parameter",
    "curves": "parameters, the horizon and other curves use no curves; write this in [definitions]",
    "dates": "dates are the second argument of sum, average, minimum or maximum",
}
# sympy sorts a sum anew for each term that joins it, so a running total over many definitions would
# take quadratic time. Beyond so many terms of statistics, it is closed in a bracket.
_MOST_MERGED = 16
_VAST = 1e300  # below it, a number in a list needs none of sympy's slow checks
_SET_BY = {"x": ". Its start is x0 in [process]", "t": ". Its end, T, is horizon in [process]"}


@contextmanager
def blame(key: str) -> Iterator[None]:
    """Puts `key` before the message of any InputError."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{key}: {error}") from None


def _number(value: object) -> sympy.Expr:
    if isinstance(value, datetime.date | datetime.time):
        raise InputError("is a date or a time of day, and neither can stand here")
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        kind = "table" if isinstance(value, Mapping) else type(value).__name__
        raise InputError(f"must be a number or an expression in quotes, not a {kind}")
    try:
        return number(float(value), "the number")
    except OverflowError:
        raise InputError("the number is too large") from None


def _number_at(key: str) -> str:
    """Returns the name by which an initial value or another key of the process is changed."""
    found = re.fullmatch(r"process\.(?:initial\.(.+)|(?!horizon)(\w+))", key)
    return normalise(found[1] or found[2]) if found else ""


def _is_arithmetic(value: object) -> bool:
    """Returns whether a text, such as 1/12/12 or 10-5-20, is sound arithmetic as well as a date."""
    return isinstance(value, str) and bool(re.fullmatch(r" *\d\d?([-/])\d\d?\1\d\d *", value))


class Scope:
    """A scope holds the constants, the parameters in their order, the horizon T, and all other
    names that the problem declares. It remembers what it has read under each key."""

    def __init__(
        self,
        parameters: Mapping[str, float | str],
        horizon: object,
        day_counter: DayCounter | None = None,
        substitute: Substitution = lambda name, value: value,
        **tables: Mapping[str, Any],
    ) -> None:
        """Reads the parameters.

        The names in the other `tables` are only declared, and added later.
        """
        self.substitute, self._written = substitute, parameters
        self.names = {name: number(value) for name, value in CONSTANTS.items()}
        self.parameters: dict[str, float] = {}
        self.correlations: dict[str, float] = {}  # of the pairs that are given, such as W1.W2
        self.curves: dict[str, Any] = {}
        self.curve_values: dict[str, Any] = {}  # in the order in which they are written
        self.dates: dict[str, Dates] = {}
        self.states: tuple[str, ...] = ()  # of a system
        self.texts: dict[str, str] = {}
        self.values: dict[str, sympy.Expr] = {}
        self.gauge, self.day_counter = Gauge(), day_counter or DayCounter()
        self.notes: list[str] = []  # on how something was read
        # A typical value of such curves, and whether their name or headings are those of a rate.
        self.perhaps_in_percent: dict[str, tuple[float, bool]] = {}
        self.curve_uses: dict[str, list[CurveUse]] = {}  # by the key of their expression
        self._definitions: dict[str, Definition] = {}
        self._uses: dict[str, set[str]] = {}  # the names in a key's texts
        self._keys: dict[str, str] = {}  # where each name is declared
        self._withheld = {
            "T": 'add T to [parameters], above its uses, and set horizon = "T" in [process]'
        }
        for heading, table in {"parameters": parameters, **tables}.items():
            for spelling in table:
                self.declare(spelling, f"{heading}.{spelling}", _REMEDIES[heading])
        self.definition_texts = {
            f"definitions.{spelling}": text
            for spelling, text in tables.get("definitions", {}).items()
        }
        for spelling, value in parameters.items():
            name = normalise(str(spelling))
            self.parameters[name] = substitute(name, self._traced_time(self._keys[name], value))
            if name not in ("T", horizon) and self._is_tenor(value):
                self.notes.append(
                    f"{self._keys[name]}: {value} is read as a tenor, of "
                    f"{self.parameters[name]:.4g} years"
                )
            self.names[name] = number(self.parameters[name])
        self.horizon = self.time("process.horizon", horizon)
        if self.horizon <= 0:
            fault = "must lie after today" if self.day_counter.today else "must be positive"
            raise InputError(
                f"process.horizon: {fault}, not {self.day_counter.written(self.horizon)}"
            )
        if float(self.names.setdefault("T", number(self.horizon))) != self.horizon:
            raise InputError(
                f'parameters.T: T is the horizon, which is {self.horizon:g}; set horizon = "T" '
                "in [process], or rename the parameter if it is something else"
            )

    def declare(self, spelling: object, key: str, remedy: str) -> str:
        """Declares a name, and returns its normal form.

        `remedy` is for an expression that cannot use it.
        """
        name = normalise(str(spelling))
        if not name.isidentifier():
            raise InputError(f"{key}: a name is a letter followed by letters, digits or _")
        if name in self._keys:
            raise InputError(
                f"{key}: {name} is declared twice, also as {self._keys[name]}; rename one"
            )
        if name in ("t", "T") and not key.startswith("parameters."):
            raise InputError(f"{key}: t is the time and T the horizon; choose another name")
        self._keys[name], self._withheld[name] = key, remedy
        if not key.startswith("parameters."):  # above a parameter e, that is still the number
            self.names.pop(name, None)
        return name

    def rebind(self, values: Mapping[str, Any]) -> None:
        """Gives some parameters other values, for all that is read from now on. Those that are
        written in terms of them follow, and the definitions must be read again."""
        for spelling, text in self._written.items():
            name = normalise(str(spelling))
            if name in values:
                self.names[name] = number(values[name])
            elif self.used_names(key := self._keys[name]) & values.keys():
                self.names[name] = number(self.substitute(name, self._traced_time(key, text)))

    def declares(self, name: str) -> bool:
        return name in self._keys

    def variables(self, symbols: _Symbols) -> _Symbols:
        """Returns `symbols`, after checking that no table has taken their names."""
        for name in symbols:
            if name in self._keys and name not in self.states:
                raise InputError(
                    f"{self._keys[name]}: {name} is a variable here; remove or rename this "
                    f"entry{_SET_BY.get(name, '')}"
                )
        return symbols

    def add_curve(self, spelling: str, pieces: Pieces) -> None:
        name = normalise(spelling)
        if name.casefold() in {*FUNCTIONS, *STATISTICS, "sqrt", "where"} - {"exercise"}:
            raise InputError(f"{self._keys[name]}: {name} is a function already; rename the curve")
        self.curves[name] = curve_function(name, pieces)

    def read_definitions(self, vocabulary: Vocabulary) -> None:
        """Parses each definition once, after those that it uses."""
        needs = {}
        for key, text in self.definition_texts.items():
            with blame(key):
                names = names_in(text) if isinstance(text, str) else []
            keys = map(self._keys.get, names)
            needs[key] = [other for other in keys if other in self.definition_texts]
        try:
            order = list(graphlib.TopologicalSorter(needs).static_order())
        except graphlib.CycleError as error:
            circle = [key.partition(".")[2] for key in reversed(error.args[1])]
            raise InputError(
                f"definitions.{circle[0]}: refers to itself, in a circle: "
                f"{' uses '.join(circle):.300}"
            ) from None
        for key in map(str, order):
            definition = self._parse(key, self.definition_texts[key], vocabulary, defining=True)
            is_payoff = definition.statistics and not definition.variables
            if len(definition.value.args) > _MOST_MERGED and is_payoff:
                definition = definition._replace(value=Bracket(definition.value))
            self._definitions[normalise(key.partition(".")[2])] = definition

    def vocabulary(
        self,
        variables: _Symbols,
        statistics: Mapping[str, Callable[..., sympy.Expr]] | None = None,
        path_names: _Symbols | None = None,
    ) -> Vocabulary:
        return Vocabulary(
            ChainMap(dict(self.variables(variables)), self.names),
            statistics or {},
            path_names or {},
            self._withheld,
            self.curves,
            self.dates,
            self._definitions,
            self.states,
            self.gauge,
        )

    def _parse(self, key: str, value: object, vocabulary: Vocabulary, defining: bool) -> Definition:
        with blame(key):
            if not isinstance(value, str):
                time = self.day_counter.years(value) if defining else None
                return Definition(_number(value if time is None else time))
            value = with_times(value, self.day_counter, self.declares, self.curves)
            uses = self.curve_uses.setdefault(key, [])
            parsed = parse(value, replace(vocabulary, curve_uses=uses), defining)
        self.texts[key] = value
        called = [name for name in names_in(value, functions=True) if name in self.curves]
        self._uses.setdefault(self._owner(key), set()).update(names_in(value), called)
        return parsed

    @staticmethod
    def _owner(key: str) -> str:
        """Returns the key under which a text's names are kept. All lists of a curve share one."""
        return key.rpartition(".")[0] if key.startswith("curves.") else key

    def read(self, key: str, value: object, vocabulary: Vocabulary) -> sympy.Expr:
        read, name = self._parse(key, value, vocabulary, defining=False).value, _number_at(key)
        if name and name not in self.parameters and is_constant(read):
            given = constant(read)
            read = read if (new := self.substitute(name, given)) is given else number(new)
        self.values[key] = read
        return read

    def expression(self, key: str, value: object, *symbols: sympy.Symbol) -> sympy.Expr:
        return self.read(key, value, self.vocabulary({symbol.name: symbol for symbol in symbols}))

    def number(self, key: str, value: object) -> float:
        return float(self.traced_number(key, value))

    def traced_number(self, key: str, value: object) -> Any:
        """Reads a number that may stay traced, as it has no bearing on the grid in time."""
        return constant(self.expression(key, value))

    def _is_tenor(self, value: object) -> bool:
        return isinstance(value, str) and bool(TENOR.fullmatch(value.strip()))

    def time(self, key: str, value: object, orders: frozenset[str] = frozenset()) -> float:
        """Reads a number, which may be written as a date or a tenor. `orders` are the `day_orders`
        of its list."""
        return float(self._traced_time(key, value, orders))

    def _traced_time(self, key: str, value: object, orders: frozenset[str] = frozenset()) -> Any:
        is_product = self._is_tenor(value) and any(map(self.declares, names_in(str(value))))
        is_arithmetic = not self.day_counter.today and _is_arithmetic(value)
        with blame(key):
            time = None if is_product or is_arithmetic else self.day_counter.years(value, orders)
        return self.traced_number(key, value if time is None else time)

    def numbers(self, key: str, values: object, times: bool = False) -> list[float]:
        """Reads a list of numbers, which if they are `times` may be dates and tenors."""
        if not isinstance(values, list) or not values:
            raise InputError(f"{key}: must be a list of numbers, such as [0.5, 1]")
        read = partial(self.time, orders=day_orders(values)) if times else self.traced_number
        return [
            float(value) if type(value) in (int, float) and abs(value) < _VAST else read(key, value)
            for value in values
        ]

    def refer(self, key: str, name: str) -> None:
        """Remembers that a key's value is this name."""
        self._uses.setdefault(key, set()).add(name)

    def keys_read(self, prefixes: tuple[str, ...]) -> list[str]:
        """Returns the keys with one of these beginnings whose texts were read, and the horizon."""
        return ["process.horizon", *(key for key in self._uses if key.startswith(prefixes))]

    def used_names(self, *keys: str) -> set[str]:
        """Returns the names that these keys use, directly or not.

        The default is the process and the expectation.
        """
        roots = keys or [key for key in self._uses if key.partition(".")[0] not in _REMEDIES]
        used: set[str] = set()
        pending = list(roots)
        while pending:
            fresh = self._uses.get(pending.pop(), set()) - used
            used |= fresh
            pending += [self._keys[n] for n in fresh if n in self._keys and n not in self.states]
        return used

    def used_parameters(self, *keys: str) -> set[str]:
        return self.used_names(*keys) & self.parameters.keys()
