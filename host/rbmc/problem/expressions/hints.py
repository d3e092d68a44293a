"""Says what to tell the writer of an expression that does not parse.

A hint is followed to the letter, so it must never turn the text into another problem. Where a text
has several readings, the hint gives them all, or says under which condition its own holds.
"""

import re

from rbmc.problem.expressions import habits, name_hints, numerals
from rbmc.problem.expressions.functions import FUNCTIONS
from rbmc.problem.expressions.place import Place
from rbmc.problem.expressions.vocabulary import STATISTICS, SUMMARY_ARGUMENTS, Vocabulary


def for_notation(text: str) -> str | None:
    """Returns the hint for a text that is in another language altogether, such as LaTeX."""
    if not habits.LATEX.search(text):
        return None
    return (
        r"is LaTeX; write sigma * x for \sigma x, exp(-r * T) for e^{-rT}, and ((a) / (b)) for "
        r"\frac{a}{b}"
    )


def with_states(hint: str, vocabulary: Vocabulary) -> str:
    """Replaces the x of a hint's examples by a system's first state."""
    known = Place((), 0, vocabulary, None).names
    if not vocabulary.states or "x" in (*known, *vocabulary.withheld):
        return hint
    return re.sub(r"(?<![\w'])x(?![\w'])", vocabulary.states[0], hint)


def unknown_name(place: Place) -> str:
    name = place.token().text
    if place.token(1).text == "." and (hint := name_hints.for_attribute(place)):
        return hint
    vocabulary = place.vocabulary
    if name in vocabulary.path_names:
        usual = f"final({name}) is its value at T; see also at({name}, 0.5) and average({name})"
        hint = name_hints.OF_TIME if name == "t" else name_hints.for_state(place)
        remedy = hint or name_hints.for_system(place) or usual
        return f"'{name}' varies along the path; {remedy}"
    if name in vocabulary.curves:
        arguments = "t" if vocabulary.curves[name].arity == 1 else "t, x"
        return f"'{name}' is a curve; give it its argument, as in {name}({arguments})"
    if name in vocabulary.withheld:
        return f"cannot use '{name}': {vocabulary.withheld[name]}"
    if name in (*FUNCTIONS, "sqrt", "where", *vocabulary.statistics):
        return f"'{name}' is a function; write {name}(...), with its whole argument in the brackets"
    remedy = (
        habits.OPERATORS.get(name)
        or name_hints.for_operator_name(place)
        or name_hints.for_system(place)
        or name_hints.for_differential(place)
        or name_hints.for_state(place)
        or name_hints.for_noise(place)
        or name_hints.for_problem_key(place)
        or name_hints.for_joined_names(place)
        or name_hints.for_constant(place)
    )
    return f"unknown name '{name}'; {remedy}"


def unknown_function(place: Place) -> str:
    name, arguments = place.token().text, place.arguments
    folded, statistics = name.casefold(), place.vocabulary.statistics
    if name in place.names:
        remedy = name_hints.for_state(place) or name_hints.for_system(place)
        return f"'{name}' is not a function; {remedy or name_hints.for_applied_name(place)}"
    if name in place.vocabulary.withheld:
        return f"cannot use '{name}': {place.vocabulary.withheld[name]}"
    known = [*FUNCTIONS, "sqrt", "where", *statistics, *place.vocabulary.curves]
    if folded in SUMMARY_ARGUMENTS:
        return f"has {name}(...), but only an output can use a distribution over paths"
    if folded in STATISTICS:
        if folded in ("minimum", "maximum") and "," in arguments:
            return f"unknown function '{name}'; {habits.SECOND_ARGUMENTS[folded]}"
        return f"has {name}(...), but only the expectation can use a statistic of the path"
    remedy = (
        name_hints.for_system(place)
        or name_hints.for_differential(place)
        or name_hints.for_state(place)
        or name_hints.for_noise(place)
        or habits.FUNCTIONS.get(folded)
        or name_hints.did_you_mean(folded, known)
        or name_hints.for_joined_names(place, known)
        or f"{habits.CURVE}. The functions are {', '.join(sorted(known))}"
    )
    return f"unknown function '{name}'; {remedy}"


def wrong_count(place: Place, fewest: int, most: int) -> str:
    """Returns the hint for a function with too few or too many arguments.

    `place` is at its name.
    """
    spelling = place.token().text
    name = spelling if spelling in place.vocabulary.curves else spelling.casefold()
    if ";" in place.arguments:
        return f"has ';'; {habits.OPERATORS[';']}"
    if name in ("max", "min"):
        return (
            f"{name} takes two or more arguments, between commas, as in {name}(u, 0); "
            f"the path's extreme, which only the expectation can use, is {name}imum(x)"
        )
    count = " or ".join(("one", "two", "three")[n - 1] for n in range(fewest, most + 1))
    remedy = habits.SECOND_ARGUMENTS.get(name)
    return f"{name} takes {count} argument{'s' * (most > 1)}" + (f"; {remedy}" if remedy else "")


def not_a_time(place: Place, statistic: str) -> str | None:
    """Returns a hint if the statistic's second argument, which starts at `place`, is no time."""
    token, vocabulary = place.token(), place.vocabulary
    if token.text == "[":
        return f"has a list; give it a name in [dates]: {habits.SECOND_ARGUMENTS[statistic]}"
    if token.text in vocabulary.path_names:
        return varying_time(statistic)
    is_known = token.text in vocabulary.names or token.text in vocabulary.withheld
    if token.kind != "name" or is_known or place.token(1).text != ")" or statistic == "at":
        return None
    guess = name_hints.did_you_mean(token.text, vocabulary.dates)
    return f"unknown dates '{token.text}'; {guess or habits.SECOND_ARGUMENTS[statistic]}"


def varying_time(statistic: str) -> str:
    return f"the second argument of {statistic} varies; {habits.SECOND_ARGUMENTS[statistic]}"


def _out_of_place(place: Place, statistic: str) -> str:
    if not place.vocabulary.statistics:
        return "only the expectation can use a statistic of the path"
    if statistic == "exercise":
        return "exercise(g, D) must be a whole output"
    if statistic in SUMMARY_ARGUMENTS:
        return (
            f"it is taken over all paths, and so stands outside their statistics. {habits.AVERAGE}"
        )
    if place.statistic == "exercise":
        return (
            "the holder sees only the states on each date, so write x for final(x). Make any other "
            "statistic a state of a system: an integral is "
            'dA = "S * dt", and a sum or an extreme on dates is dM = "0" with an event that has '
            'set.M = "max(M, S)"'
        )
    if statistic == "previous":
        return (
            "previous(h) stands only within a statistic on dates, and not within itself, as in "
            "sum(x - previous(x), 12)"
        )
    if place.statistic in ("minimum", "maximum"):
        return (
            f"move it outside, as {place.statistic}(x - final(x)) is {place.statistic}(x) - "
            f"final(x). Of two values, it is {place.statistic[:3]}(a, b)"
        )
    return (
        "multiply it out so that each stands alone, as average((x - final(x))^2) is "
        "average(x^2) - 2 * final(x) * average(x) + final(x)^2"
    )


def misplaced_statistic(place: Place) -> str:
    name = place.token().text
    inside = f" inside {place.statistic}(...)" if place.statistic else ""
    return f"has {name}(...){inside}; {_out_of_place(place, name.casefold())}"


def misplaced_definition(place: Place, part: str) -> str:
    """Returns the hint for a definition whose variable or statistic `part` cannot stand here."""
    name = place.token().text
    inside = f"inside {place.statistic}(...)" if place.statistic else "here"
    if part.endswith("(...)"):
        remedy = _out_of_place(place, part.removesuffix("(...)"))
    elif part in place.vocabulary.path_names:
        remedy = f"it varies along the path, so it needs a statistic, such as final({name})"
    else:
        remedy = "this expression has no such variable"
    return f"cannot use '{name}' {inside}, as its definition has {part}; {remedy}"


def comma_in_number(place: Place) -> str | None:
    """Returns a hint if the place is a comma with digits hard on both sides."""

    def joins(offset: int) -> bool:
        before, comma, after = (place.token(offset + step) for step in (-1, 0, 1))
        digits = before.kind == after.kind == "number"
        return digits and comma.text == "," and before.touches(comma) and comma.touches(after)

    if not joins(0):
        return None
    end = 2
    while joins(end):
        end += 2
    numeral = "".join(place.token(offset).text for offset in range(-1, end))
    # In max(u - 1,000,0) the last comma parts the arguments.
    if end > 2 and len(place.token(end - 1).text) < len("000"):
        numeral = numeral.rpartition(",")[0]
    return (
        f"has '{numeral}'; {numerals.without_commas(numeral)}. "
        "Put a space after a comma between arguments"
    )


def unexpected(place: Place) -> str:
    """Returns the hint for a token that the grammar does not allow here."""
    token, before = place.token(), place.token(-1)
    if _after_positive_part(place):
        return f"has a '{before.text}' with nothing to act on; {habits.POSITIVE_PART}"
    if token.kind == "end":
        return f"ends after '{before.text}'" if place.position else "is empty"
    if comma := comma_in_number(place):
        return comma
    if remedy := _for_symbol(place):
        return f"has '{token.text}'; {remedy}"
    if place.position and (token.kind != "symbol" or token.text == "("):
        return _for_neighbours(place)
    return f"has an unexpected '{token.text}' at character {token.start + 1}"


def _after_positive_part(place: Place) -> bool:
    """Returns whether the place is just after the sign of (u)+ or u^+."""
    sign, before = place.token(-1), place.token(-2)
    attached = before.text == "^" or (before.text == ")" and before.touches(sign))
    return sign.text in ("+", "-") and attached


def _for_symbol(place: Place) -> str | None:
    token, before, after = place.token(), place.token(-1), place.token(1)
    follows_value = before.kind in ("number", "name") or before.text == ")"
    if token.text == "%":
        if before.kind == "number" and after.kind not in ("number", "name"):
            return numerals.without_percent(before.text)
        return "write a percentage as a fraction, such as 0.05. There is no remainder"
    if token.text == "|" and not follows_value:
        return "the absolute value is abs(...)"
    if token.text == "|" and after.text != "|":
        return (
            f"for 'or', {habits.OPERATORS['or']}. A conditional mean is {habits.CONDITIONAL_MEAN}"
        )
    if token.text == "=" and not place.position:
        return "leave it out"
    if token.text == "." and after.text in ("*", "/", "^"):
        return f"write {after.text} without the point"
    if token.text in ("'", "’") and before.kind == after.kind == "number":
        return numerals.NO_SEPARATORS
    if token.text == "_" and after.text in ("+", "-"):
        return habits.POSITIVE_PART
    if token.text == "{" and before.text == "^" and after.text in ("+", "-"):
        return habits.POSITIVE_PART if place.token(2).text == "}" else habits.OPERATORS["{"]
    if before.text == "1" and token.text[0] in "_{[":
        return habits.INDICATOR
    if token.text in ("[", "{") and before.kind == "name":
        name = place.moved(-1)
        hint = name_hints.for_state(name) or name_hints.for_system(name)
        return hint or name_hints.for_operator_name(name) or "only the process varies"
    return habits.OPERATORS.get(token.text)


def _for_neighbours(place: Place) -> str:
    """Returns the hint for two values without an operator between them."""
    token, before = place.token(), place.token(-1)
    if before.kind == token.kind == "number":
        return f"has '{token.text}' right after '{before.text}'; {numerals.NO_SEPARATORS}"
    if token.kind == "name" and token.text not in place.names and place.token(1).text != "(":
        if before.kind == "number" and habits.UNIT.fullmatch(token.text):
            return f"has the unit '{token.text}'; write the plain number, as 1000, 0.0001 or 0.25"
        return unknown_name(place)
    factor = "(...)" if token.text == "(" else token.text
    return (
        f"lacks an operator between '{before.text}' and '{token.text}'; "
        f"for a product write {before.text} * {factor}{name_hints.on_grouping(place.moved(-1))}"
    )
