"""Guesses what an unknown name may have meant.

Each function gives a hint, or None if it has none.
"""

import re
import unicodedata
from collections.abc import Iterable, Sequence

from rbmc.errors import misspelling
from rbmc.problem.expressions import habits
from rbmc.problem.expressions.place import Place
from rbmc.problem.expressions.tokens import opening_of

_OF_THE_PATH = (
    "final(x) is its value at T; see also at(x, 0.5), average(x), minimum(x) and maximum(x)"
)
_START = (
    'for the start of an SDE, add a parameter S0, set x0 = "S0" in [process], and write S0 here'
)
OF_TIME = (
    "the horizon is T, so a payment at the end is discounted by exp(-r * T), and a stream of them "
    "is integral(exp(-r * t) * ...)"
)
_MOST_FACTORS = 3  # in a name such as rT or sigmaxt


def for_attribute(place: Place) -> str | None:
    name = place.token().text
    if name in habits.LIBRARIES:
        return f"has '{name}.'; functions and constants have no prefix"
    if name.casefold() == "norm" and place.token(2).text.casefold() in ("cdf", "s", "dist"):
        return f"unknown function '{name}.{place.token(2).text}'; {habits.NORMAL}"
    return None


def for_operator_name(place: Place) -> str | None:
    """Recognises E[...], P[...], I{...} and their like."""
    letter, _, subscript = place.token().text.partition("_")
    decorated = place.token(1).text in ("[", "{") or (letter == "E" and place.token(1).text == "^")
    if decorated or (letter == "E" and subscript):
        return habits.FUNCTIONS.get(letter.casefold())
    return None


def for_differential(place: Place) -> str | None:
    name = place.token().text
    step = habits.TIME_STEP.fullmatch(name)
    if not place.sees_x or not (step or habits.DIFFERENTIAL.fullmatch(name)):
        return None
    if not place.vocabulary.statistics:
        return f"there is one state and one noise, and {habits.COEFFICIENTS}. Only {habits.SYSTEM}"
    if step:
        return f"integral(g) is already over t, and needs no {name}. rbmc chooses the steps itself"
    return 'only integrals over t are statistics; in a system, dI = "g * dW" makes this a state'


def for_system(place: Place) -> str | None:
    """Recognises what is written like a system's state at some time, or like a differential."""
    name, states = place.token().text, place.vocabulary.states
    if not states or not place.variables:
        return None
    spelt = re.fullmatch(r"(\w+?)_?([tT0]?)", name)
    state, time = (name, "") if name in states or not spelt else spelt.groups()
    time = time or "".join(place.arguments)
    if state in states and time == "0":
        return (
            f"the start is at({state}, 0). Within a statistic or an equation, add a parameter "
            f'{state}0 and set {state} = "{state}0" in [process.initial]'
        )
    if state in states and time and not (name in states and _is_factor(place)):
        if not place.vocabulary.statistics or (time == "t" and place.statistic):
            return f"the present value is written {state}, without its time"
        return f"the value at the horizon is final({state}), and that at 0.5 is at({state}, 0.5)"
    if name in place.vocabulary.withheld:
        return None
    if name.startswith(("d", "Δ")) and (
        habits.TIME_STEP.fullmatch(name)
        or habits.DIFFERENTIAL.fullmatch(name)
        or name[1:2].isupper()
    ):
        if place.vocabulary.statistics:
            return 'integral(g) is over t already. For another integral add a state, dI = "g * dW1"'
        return f"the step in time is dt, and {habits.NOISE_NAMES}"
    if habits.NOISE.fullmatch(state):
        return 'a noise is only a differential, such as dW1. For its value add a state, dB = "dW1"'
    return None


def for_state(place: Place) -> str | None:
    """Recognises x, S, x_T, S(t), x[0] and their like."""
    name, arguments = place.token().text, place.arguments
    match = habits.STATE.fullmatch(name)
    if not match or not place.sees_x:
        return None
    time = match["time"] or "".join(arguments)
    if name in place.names and arguments and _is_factor(place):
        return None
    if not time and name != "x" and any(token.text == "x" for token in place.tokens):
        return None  # beside x itself, X may be a strike and S a level
    if time == "0":
        return _START
    if time in ("", "t"):
        if place.outside_statistics:
            return f"the process is x, and {_OF_THE_PATH}"
        return "the process is written x, whatever its name and without its time"
    if not place.vocabulary.statistics:
        return "a coefficient sees only the present value of the process, which is written x"
    if time not in ("T", "end", "-1"):
        return "the value of an SDE at another time is at(x, 0.5), and that at the horizon final(x)"
    if place.statistic in (None, "final"):
        return "the value at the horizon is final(x)"
    return f"the value at the horizon is final(x), which cannot stand inside {place.statistic}(...)"


def _is_factor(place: Place) -> bool:
    """Returns whether the brackets after a name hold a factor, as in x(1 - x),
    rather than a time."""
    arguments = place.arguments
    if place.token(1).text != "(" or place.outside_statistics or "," in arguments:
        return False
    names = {text for text in arguments if text.isidentifier()}
    return (
        place.token().text in names or "x" in names or bool(names and not names & {"t", "T", "end"})
    )


def for_applied_name(place: Place) -> str:
    name, arguments = place.token().text, place.arguments
    remedy = f"it is a constant. To let it vary, {habits.CURVE}"
    if name in place.variables:
        remedy = "it is a variable"
    if name in place.vocabulary.definitions:
        remedy = "it is a definition, which takes no arguments"
    if "," in arguments or arguments in (["t"], ["s"]):
        return remedy
    return f"{remedy}. Only for a product, write {name} * (...){on_grouping(place)}"


def for_noise(place: Place) -> str | None:
    """Recognises W, and anything but the state that is written with a time: r_t, V_T, B(t)."""
    name, timed = place.token().text, place.arguments in (["t"], ["T"])
    if not place.sees_x:
        return None
    subscripted = habits.AT_A_TIME.fullmatch(name)
    letter = subscripted["letter"] if subscripted else name.removesuffix("_")
    if habits.NOISE.fullmatch(letter) or (letter == "B" and (subscripted or timed)):
        if not place.vocabulary.statistics:
            return f"a coefficient cannot use the noise; {habits.COEFFICIENTS}"
        return (
            "the noise of an SDE is not available, but a system can have it as a state. Only where "
            "the process itself is meant, as with "
            f'kind = "brownian-motion", write x: {_OF_THE_PATH}'
        )
    if not (subscripted or (timed and len(letter) == 1)):
        return None
    state = "final(x) for its value at T" if place.outside_statistics else "x"
    return (
        f"if {letter} is the process, write {state}. If it is a given function of time, "
        f"{habits.CURVE}. If it is random too: {habits.SYSTEM}"
    )


def for_problem_key(place: Place) -> str | None:
    name = place.token().text
    if name == "horizon":
        return "in expressions the horizon is T"
    if name in ("hurst", "dimension"):
        return f'add it to [parameters], and set {name} = "{name}" in [process]'
    return None


def _factors(word: str, names: Sequence[str], most: int = _MOST_FACTORS) -> list[str] | None:
    if word in names:
        return [word]
    for name in names if most > 1 else ():
        if word.startswith(name) and (rest := _factors(word[len(name) :], names, most - 1)):
            return [name, *rest]
    return None


def for_joined_names(place: Place, functions: Iterable[str] = ()) -> str | None:
    """Recognises products such as rT. The number e is left out, as too many words have one."""
    name = place.token().text
    names = [known for known in (*place.names, *functions) if known != "e" and known in name]
    states = ["S", "X"] if place.sees_x else []
    if len(factors := _factors(name, [*names, *states]) or []) < 2:
        return None
    return f"for a product write {' * '.join(factors)}{on_grouping(place)}"


def on_grouping(place: Place) -> str:
    """Warns where merely adding a *, as to 1/2a or e^-rT, would move the second factor."""
    start = place.position
    if place.token().text == ")":
        start = opening_of(place.tokens, start)
        start -= start > 0 and place.tokens[start - 1].kind == "name"
    before = place.moved(start - place.position)
    signed = before.token(-1).text in ("+", "-")
    if before.token(-2 if signed else -1).text not in ("/", "^", "**"):
        return ""
    return ". If both factors belong to the divisor or exponent, bracket them, as in a / (2 * b)"


def _spelt_out(name: str) -> str:
    """Spells out a Greek letter, as in sigma."""
    words = unicodedata.name(name, "").split() if len(name) == 1 else []
    return words[-1].lower().replace("lamda", "lambda") if words[:1] == ["GREEK"] else name


def did_you_mean(word: str, known: Iterable[str]) -> str | None:
    spellings = {_spelt_out(name): name for name in known}
    meant = misspelling(_spelt_out(word), spellings)
    return f"did you mean '{spellings[meant]}'?" if meant else None


def for_constant(place: Place) -> str:
    """Suggests declaring the name, but warns that this is wrong for whatever was meant to vary."""
    name, variables = place.token().text, place.variables
    if name == "t" and place.vocabulary.statistics:
        return "the integrands of a sheet or a spectrum have no time. The horizon is T"
    if not variables and (name == "t" or habits.STATE.fullmatch(name)) and not name.endswith("0"):
        return "this is a constant; write whatever varies into the expression that uses it"
    # In another case, these letters are other things altogether.
    candidates = [known for known in place.names if known not in ("t", "T", "e")]
    if guess := did_you_mean(name, candidates):
        return f"{guess} If it is another constant, add it to [parameters]"
    declare = "Only if it is a constant, add it to [parameters]"
    if variables and (states := place.vocabulary.states):
        return f"the states are {', '.join(states)}, and another needs an equation. {declare}"
    if place.outside_statistics:
        return f"the process is x, and {_OF_THE_PATH}. {declare}"
    if not variables:
        return "if it is a constant, add it to [parameters]"
    roles = {"x": "the process", "t": "the time", "s": "the other time", "i": "the index"}
    varying = " and ".join(f"{roles.get(known, 'a variable')} is {known}" for known in variables)
    more = f", as {habits.SYSTEM}" if place.sees_x else ""
    return f"{varying}; nothing else varies{more}. {declare}"
