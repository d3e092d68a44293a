"""Parses by recursive descent. Constant parts are folded in floating point as they are read.

comparison = sum {("<" | "<=" | ">" | ">=") sum}
sum        = product {("+" | "-") product}
product    = signed {("*" | "/") signed}
signed     = ("+" | "-") signed | power
power      = atom [("^" | "**") signed]
atom       = number | name | name "(" comparison {"," comparison} ")" | "(" comparison ")"
"""

from collections.abc import Callable
from functools import reduce
from typing import Any

import sympy

from rbmc.errors import InputError
from rbmc.problem.expressions import hints
from rbmc.problem.expressions.constants import ROUNDING, UndefinedError, call, folded, number, power
from rbmc.problem.expressions.evaluate import constant
from rbmc.problem.expressions.functions import FUNCTIONS, NonNegative, Positive, Where
from rbmc.problem.expressions.parameter import is_constant
from rbmc.problem.expressions.tokens import Token, separators, tokenise
from rbmc.problem.expressions.vocabulary import (
    STATISTICS,
    SUMMARY_ARGUMENTS,
    CurveUse,
    Dates,
    Definition,
    Vocabulary,
)

MAX_DEPTH = 32
MAX_ARGUMENTS = 256  # each makes the tree one higher

_COMPARISONS = {
    ">": (Positive, 1),
    ">=": (NonNegative, 1),
    "<": (Positive, -1),
    "<=": (NonNegative, -1),
}


def _later(place: sympy.Expr, share: float) -> sympy.Expr:
    if place.is_Number:
        return place + share * abs(place)
    return place + share * call(FUNCTIONS["abs"], place) if is_constant(place) else place


class _Parser:
    def __init__(self, text: str, vocabulary: Vocabulary, defining: bool) -> None:
        self._tokens = tokenise(text)
        self._index = 0
        self._depth = 0
        self._vocabulary = vocabulary
        self._defining = defining
        self._statistic: str | None = None  # whose argument is being read
        self._dated = False  # whether that statistic has dates
        self._variables: set[str] = set()
        self._statistics: set[str] = set()
        self._branches = int(defining)  # that are open; a definition may be used in one
        self._fault = ""  # of the last constant that was undefined in a branch

    def whole(self) -> Definition:
        value = self._comparison()
        if self._next.kind != "end":
            raise self._unexpected()
        fault = self._fault if value is sympy.nan else ""
        if not fault:
            self._vocabulary.gauge.checked(value)
        return Definition(value, frozenset(self._variables), frozenset(self._statistics), fault)

    def _undefined(self, fault: str) -> sympy.Expr:
        if not self._branches:
            raise InputError(fault)
        self._fault = fault
        return sympy.nan

    def _apply(self, function: Callable[..., sympy.Expr], *arguments: Any) -> sympy.Expr:
        if any(argument is sympy.nan for argument in arguments):
            return sympy.nan
        try:
            return function(*arguments)
        except UndefinedError as error:
            return self._undefined(str(error))

    @property
    def _next(self) -> Token:
        return self._tokens[self._index]

    def _place(self, offset: int = 0) -> hints.Place:
        return hints.Place(self._tokens, self._index + offset, self._vocabulary, self._statistic)

    def _take(self, *symbols: str) -> str | None:
        if self._next.kind != "symbol" or self._next.text not in symbols:
            return None
        self._index += 1
        return self._tokens[self._index - 1].text

    def _comparison(self) -> sympy.Expr:
        left, steps = self._sum(), []
        while relation := self._take(*_COMPARISONS):
            right = self._sum()
            step, direction = _COMPARISONS[relation]
            steps.append(self._apply(call, step, direction * (left - right)))
            left = right
        return self._vocabulary.gauge.bounded(sympy.Mul(*steps) if steps else left)

    def _sum(self) -> sympy.Expr:
        terms = [self._product()]
        while sign := self._take("+", "-"):
            terms.append(self._product() if sign == "+" else -self._product())
        return sympy.Add(*terms)

    def _product(self) -> sympy.Expr:
        factors = [self._signed()]
        while operation := self._take("*", "/"):
            factor = self._signed()
            if operation == "/":
                factor = self._apply(power, factor, sympy.S.NegativeOne)
            factors.append(factor)
        return sympy.Mul(*factors)

    def _signed(self) -> sympy.Expr:
        self._depth += 1
        if self._depth > MAX_DEPTH:
            raise InputError(f"is nested more than {MAX_DEPTH} deep")
        if sign := self._take("+", "-"):
            value = self._signed() if sign == "+" else -self._signed()
        else:
            value = self._atom()
            if self._take("^", "**"):
                value = self._apply(power, value, self._signed())
        self._depth -= 1
        return value

    def _atom(self) -> sympy.Expr:
        token = self._next
        if self._take("("):
            inner = self._comparison()
            self._close()
            return inner
        if token.kind not in ("number", "name"):
            raise self._unexpected()
        self._index += 1
        if token.kind == "number":
            return number(float(token.text), token.text[:20])
        return self._application(token.text) if self._take("(") else self._name(token.text)

    def _close(self) -> None:
        if not self._take(")"):
            raise InputError("lacks a ')'") if self._next.kind == "end" else self._unexpected()

    def _meaning(self, name: str) -> sympy.Expr | None:
        """Returns the meaning of a constant, or of a variable that can stand here."""
        if self._statistic and name in self._vocabulary.path_names:
            return self._vocabulary.path_names[name]
        meaning = self._vocabulary.names.get(name)
        if meaning is not None and meaning.is_Symbol:
            if self._statistic:
                return None
            self._variables.add(name)
        return meaning

    def _admits(self, statistic: str) -> bool:
        """Returns whether this statistic can stand here."""
        if statistic not in self._vocabulary.statistics:
            return False
        if self._statistic:
            return statistic == "previous" and self._dated
        self._statistics.add(statistic)
        return statistic != "previous" or self._defining

    def _name(self, name: str) -> sympy.Expr:
        if name in self._vocabulary.definitions:
            return self._definition(name)
        if (meaning := self._meaning(name)) is None:
            raise InputError(hints.unknown_name(self._place(-1)))
        return meaning

    def _definition(self, name: str) -> sympy.Expr:
        value, variables, statistics, fault = self._vocabulary.definitions[name]
        misplaced = [used for used in sorted(variables) if self._meaning(used) is None]
        misplaced += [f"{used}(...)" for used in sorted(statistics) if not self._admits(used)]
        if misplaced:
            raise InputError(hints.misplaced_definition(self._place(-1), misplaced[0]))
        return self._undefined(f"uses {name}, which has no value: {fault}") if fault else value

    def _application(self, spelling: str) -> sympy.Expr:
        name = spelling.casefold()
        if name in self._vocabulary.statistics and spelling not in self._vocabulary.curves:
            return self._over_paths(name) if name in SUMMARY_ARGUMENTS else self._of_path(name)
        if name == "where":
            self._count(3, 3)
            return self._choice()
        if name == "sqrt":
            self._count(1, 1)
            return self._apply(power, *self._arguments(), sympy.S.Half)
        if curve := self._vocabulary.curves.get(spelling):
            self._count(curve.arity, curve.arity)
            # A constant such as 2 * T / 3 reaches a step that is typed a rounding error later.
            slack = ROUNDING if curve.body.jumps else 0
            places = tuple(_later(place, slack) for place in self._arguments())
            self._vocabulary.curve_uses.append(CurveUse(spelling, places))
            return self._apply(call, curve, *places)
        if name not in FUNCTIONS:
            raise InputError(hints.unknown_function(self._place(-2)))
        function = FUNCTIONS[name]
        if function.arity == 1:
            self._count(1, 1)
            return self._apply(call, function, *self._arguments())
        self._count(2, MAX_ARGUMENTS)
        return reduce(lambda a, b: self._apply(call, function, a, b), self._arguments())

    def _over_paths(self, name: str) -> sympy.Expr:
        self._count(SUMMARY_ARGUMENTS[name], SUMMARY_ARGUMENTS[name])
        if not self._admits(name):
            raise InputError(hints.misplaced_statistic(self._place(-2)))
        return self._apply(self._vocabulary.statistics[name], *self._arguments())

    def _of_path(self, name: str) -> sympy.Expr:
        timed = self._count(*STATISTICS[name]) > 1
        if not self._admits(name):
            raise InputError(hints.misplaced_statistic(self._place(-2)))
        around = self._statistic, self._dated
        self._statistic, self._dated = name, timed and name not in ("at", "exercise")
        arguments: list[Any] = [self._comparison()]
        self._statistic, self._dated = around
        if self._take(","):
            arguments.append(self._when(name))
        self._close()
        return self._apply(self._vocabulary.statistics[name], *arguments)

    def _when(self, statistic: str) -> Dates | float:
        if self._next.text in self._vocabulary.dates and self._place(1).token().text == ")":
            self._index += 1
            return self._vocabulary.dates[self._place(-1).token().text]
        if hint := hints.not_a_time(self._place(), statistic):
            raise InputError(hint)
        if not is_constant(value := folded(self._comparison(), {})) or value is sympy.nan:
            raise InputError(hints.varying_time(statistic))
        return float(constant(value))

    def _choice(self) -> sympy.Expr:
        condition = self._comparison()
        if is_constant(condition) and not condition.is_Number:
            condition = sympy.Integer(int(bool(constant(condition))))
        if not self._take(","):
            raise self._unexpected()
        self._branches += 1
        branches = self._arguments()
        self._branches -= 1
        value = condition if condition is sympy.nan else Where(condition, *branches)
        return self._undefined(self._fault) if value is sympy.nan else value

    def _count(self, fewest: int, most: int) -> int:
        """Counts and checks the arguments before they are read, as the mistake in
        max(x) is not the x."""
        function, commas = self._place(-2), separators(self._tokens, self._index - 1)
        in_numbers = [hints.comma_in_number(self._place(comma - self._index)) for comma in commas]
        # No count of dates has a decimal comma, so maximum(x,0,2) is meant for an interval.
        counted = function.token().text.casefold() in STATISTICS.keys() - {"at"}
        if counted and commas and not in_numbers[0]:
            in_numbers = [hint if hint and "thousands" in hint else None for hint in in_numbers]
        if len(commas) >= fewest and any(in_numbers) and (most > 1 or all(in_numbers)):
            raise InputError(next(filter(None, in_numbers)))
        if len(commas) >= MAX_ARGUMENTS:
            raise InputError(f"gives {function.token().text} more than {MAX_ARGUMENTS} arguments")
        if not fewest <= len(commas) + 1 <= most:
            raise InputError(hints.wrong_count(function, fewest, most))
        return len(commas) + 1

    def _arguments(self) -> list[sympy.Expr]:
        arguments = [self._comparison()]
        while self._take(","):
            arguments.append(self._comparison())
        self._close()
        return arguments

    def _unexpected(self) -> InputError:
        return InputError(hints.unexpected(self._place()))


def parse(text: str, vocabulary: Vocabulary, defining: bool = False) -> Definition:
    """Parses an expression.

    While `defining`, what depends on the place of use is checked only there.
    """
    try:
        return _Parser(text, vocabulary, defining).whole()
    except InputError as error:
        hint = hints.for_notation(text) or str(error)
        raise InputError(hints.with_states(hint, vocabulary)) from None
