"""Writes a case in other terms, which keep its true value or scale it by a known factor."""

import math
import re
from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np
from numpy.random import Generator

from .case import Case, Extras, Unsuitable, system
from .draws import chance, log_uniform, one_of, rounded
from .functions import Interpreter, Nodes
from .texts import names_in, substituted, with_calls, with_payoffs, with_texts

_MOST = 1e6  # of a factor, and of a shift over what it moves
_NOISE = re.compile(r"d[A-Z][^\W_]*")
_SELF_SIMILAR = ("brownian-motion", "brownian-bridge", "fbm")


def states(rng: Generator, case: Case) -> Case:
    """Each state x becomes factor * x + shift."""
    sizes, factors, meanings, process = _sizes(case), {}, {}, dict(case.process)
    starts = {}
    for state, start in _starts(case).items():
        factor, shift = _draw_map(rng, sizes[state])
        factors[state], meanings[state] = factor, f"(({state} - {shift}) / {factor})"
        moved = f"{factor} * ({start}) + {shift}"
        starts[state] = moved if isinstance(start, str) else factor * start + shift
    if process["kind"] == "sde":
        process |= {key: f"{factors['x']} * ({process[key]})" for key in ("drift", "diffusion")}
        process["x0"], factors = starts["x"], {"x0": factors["x"]}
    else:
        equations = {f"d{s}": f"{factors[s]} * ({process['equations'][f'd{s}']})" for s in starts}
        process |= {"equations": equations, "initial": starts}
    return _by_scaled(_with_meanings(replace(case, process=process), meanings), factors)


def time(rng: Generator, case: Case) -> Case:
    """The horizon becomes factor * T."""
    factor, kind = log_uniform(rng, 1 / _MOST, _MOST), case.process["kind"]
    if "T" in case.parameters or kind in ("fbm-sheet", "spectrum") or "hurst" in _varied(case):
        raise Unsuitable
    meanings = {name: f"({name} / {factor})" for name in ("t", "T", *"s" * (kind == "kernel"))}
    if kind == "system":
        meanings |= {noise: f"({noise} / sqrt({factor}))" for noise in _noises(case)}
        meanings["dt"] = f"(dt / {factor})"
    growth = factor ** float(Interpreter(case)(case.process.get("hurst", 0.5)))
    if kind in _SELF_SIMILAR:
        meanings["x"] = f"(x / {growth})"

    def statistic(name: str, arguments: list[str]) -> str | None:
        if name in ("minimum", "maximum") and kind in _SELF_SIMILAR:
            return f"({name}(x) / {growth})"
        return {
            "integral": f"(integral({arguments[0]}) / {factor})",
            "passage": f"(passage({arguments[0]}) / {factor})",
            "norm": f"(norm({arguments[0]}) / sqrt({factor}))",
            "at": f"at({arguments[0]}, {factor} * ({arguments[-1]}))",
        }.get(name)

    def later(date: float | str) -> float | str:
        return f"{factor} * ({date})" if isinstance(date, str) else factor * date

    if any("T" in names_in(str(curve)) for curve in case.extras.curves.values()):
        raise Unsuitable
    case = with_payoffs(_with_meanings(case, meanings), lambda text: with_calls(text, statistic))
    process = {**case.process, "horizon": later(case.process.get("horizon", 1))}
    if kind == "sde":
        process["drift"] = f"({process['drift']}) / {factor}"
        process["diffusion"] = f"({process['diffusion']}) / sqrt({factor})"
    dates = {name: list(map(later, listed)) for name, listed in case.extras.dates.items()}
    case = replace(case, process=process, extras=replace(case.extras, dates=dates))
    return _by_scaled(case, {"T": factor})


def clock(rng: Generator, case: Case) -> Case:
    """The coefficients read the time from a further state, which starts far from 0."""
    process = (case := _as_system(case)).process
    if not any("t" in names_in(change) for change in process["equations"].values()):
        raise Unsuitable
    shift = rounded(Interpreter(case).horizon * log_uniform(rng, 1, _MOST))
    equations = {
        key: substituted(change, {"t": f"(clock - {shift})"})
        for key, change in process["equations"].items()
    }
    return _with_states(case, equations | {"dclock": "dt"}, {"clock": shift})


def parameters(rng: Generator, case: Case) -> Case:
    """Each parameter p becomes factor * p + shift."""
    # A correlation of 1 must not be rounded beyond it.
    numbers = {
        name: value
        for name, value in case.parameters.items()
        if isinstance(value, float) and abs(value) != 1 and name != "T"
    }
    if not numbers:
        raise Unsuitable
    maps = {name: _draw_map(rng, abs(value)) for name, value in numbers.items()}
    case = _with_meanings(case, {n: f"(({n} - {b}) / {a})" for n, (a, b) in maps.items()})
    moved = {name: a * numbers[name] + b for name, (a, b) in maps.items()}
    case = replace(case, parameters={**case.parameters, **moved})
    return _by_scaled(case, {name: factor for name, (factor, _) in maps.items()})


def rotation(rng: Generator, case: Case) -> Case:
    """Turns two states into each other. A lone one gets a Brownian motion for a partner."""
    if len((case := _as_system(case)).states) == 1:
        noise = rounded(max(_sizes(case).values()) / math.sqrt(Interpreter(case).horizon))
        case = _with_states(case, {"dpartner": f"{noise} * dPartner"}, {"partner": 0.0})
    u, v = rng.choice(case.states, 2, replace=False).tolist()
    if {u, v} & set(_varied(case)):
        raise Unsuitable
    cos, sin = one_of(rng, (0.6, 0.8), (0.8, -0.6), (0.28, 0.96), (0.96, 0.28))
    meanings = {u: f"({cos} * {u} - {sin} * {v})", v: f"({sin} * {u} + {cos} * {v})"}
    case = _with_meanings(case, meanings)

    def turned(first: object, second: object) -> tuple[str, str]:
        return f"{cos} * ({first}) + {sin} * ({second})", f"{cos} * ({second}) - {sin} * ({first})"

    changes = turned(*(case.process["equations"][f"d{state}"] for state in (u, v)))
    starts = turned(*(case.process["initial"][state] for state in (u, v)))
    return _with_states(
        case, {f"d{u}": changes[0], f"d{v}": changes[1]}, {u: starts[0], v: starts[1]}
    )


def trend(rng: Generator, case: Case) -> Case:
    """One state x becomes x + pace * t."""
    state, size = one_of(rng, *_sizes(case).items())
    pace = rounded(one_of(rng, 1, -1) * log_uniform(rng, 0.1, 100) * size)
    pace = rounded(pace / Interpreter(case).horizon)
    case = _with_meanings(case, {state: f"({state} - {pace} * t)"})
    if case.process["kind"] == "sde":
        return replace(case, process={**case.process, "drift": f"{pace} + {case.process['drift']}"})
    change = f"{pace} * dt + {case.process['equations'][f'd{state}']}"
    return _with_states(case, {f"d{state}": change}, {})


def wording(rng: Generator, case: Case) -> Case:
    """Writes the payoff with other functions."""
    in_time = case.process["kind"] not in ("fbm-sheet", "spectrum")

    def other(name: str, arguments: list[str]) -> str | None:
        a, b, c = (f"({text})" for text in (arguments * 3)[:3])
        ways = {
            ("max", 2): [f"({a} + {b} + abs({a} - {b})) / 2", f"where({a} > {b}, {a}, {b})"],
            ("min", 2): [f"-max(-{a}, -{b})", f"{a} - ({a} > {b}) * ({a} - {b})"],
            ("abs", 1): [f"sqrt({a}^2)", f"max({a}, -{a})", f"{a} * sign({a})"],
            ("exp", 1): [f"1 / exp(-{a})", f"e^{a}"],
            ("where", 3): [f"where(1 - {a}, {c}, {b})"] * bool(re.search("[<>]", a)),
            ("norm", 1): [f"sqrt(integral({a}^2))"],
            ("average", 1): [f"integral({a}) / T"] * in_time,
            ("integral", 1): [f"T * average({a})", f"-integral(-{a})"] * in_time,
            ("final", 1): [f"at({a}, T)", f"sum({a}, 1)"] * case.steps_in_time,
            ("maximum", 1): [f"-minimum(-{a})"] * case.steps_in_time,
            ("minimum", 1): [f"-maximum(-{a})"] * case.steps_in_time,
        }.get((name, len(arguments)))
        return f"({one_of(rng, *ways)})" if ways and chance(rng, 0.7) else None

    if (written := with_payoffs(case, lambda text: with_calls(text, other))) == case:
        raise Unsuitable
    return written


def function(rng: Generator, case: Case) -> Case:
    """Gives the payoff as a Python function, which reads the nodes."""
    text = " ".join([case.payoff.text, *map(str, case.extras.definitions.values())])
    # A function hides its own numbers from a sensitivity, and what it does in t from the grid.
    hidden = names_in(text) & {"t", *_varied(case)} - set(case.states) or "T" in _varied(case)
    if hidden or case.payoff.rare or case.as_function or not case.steps_in_time:
        raise Unsuitable
    nodes = Nodes(np.arange(2.0), np.ones(2), dict.fromkeys(case.states, np.ones((1, 2))))
    (interpreter := Interpreter(case, nodes))(case.payoff.text)
    dates = sorted({rounded(date, 14) for date in interpreter.dates_read})
    return replace(
        case,
        as_function=True,
        extras=case.extras | Extras(dates={"nodes": dates} if dates else {}),
        sensitivity=case.sensitivity and case.sensitivity._replace(outputs={}),
    )


def none(rng: Generator, case: Case) -> Case:
    return case


TRANSFORMATIONS: dict[str, Callable[[Generator, Case], Case]] = {
    each.__name__: each
    for each in (states, time, clock, parameters, rotation, trend, wording, function, none)
}


def _draw_map(rng: Generator, size: float) -> tuple[float, float]:
    """Returns a factor, and a shift for a number of this size after it."""
    factor = one_of(rng, 1, 1, -1) * one_of(rng, 1.0, *[log_uniform(rng, 1 / _MOST, _MOST)] * 2)
    return factor, rounded(one_of(rng, 0, 1, -1) * factor * size * log_uniform(rng, 1, _MOST)) + 0.0


def _with_meanings(case: Case, meanings: Mapping[str, str]) -> Case:
    return with_texts(case, lambda text: substituted(text, meanings))


def _varied(case: Case) -> list[str]:
    return case.sensitivity.name.split(",") if case.sensitivity else []


def _by_scaled(case: Case, factors: Mapping[str, float]) -> Case:
    """Applies the chain rule, for numbers that were multiplied by these factors."""
    if not (wanted := case.sensitivity):
        return case
    factor = math.prod(factors.get(name, 1) for name in _varied(case))
    rmse = rounded(wanted.rmse / abs(factor), 2)
    return replace(case, sensitivity=wanted._replace(value=wanted.value / factor, rmse=rmse))


def _starts(case: Case) -> Mapping[str, float | str]:
    if not case.steps_in_time:
        raise Unsuitable
    return case.process.get("initial") or {"x": case.process["x0"]}


def _noises(case: Case) -> set[str]:
    texts = [*case.process["equations"].values(), *case.extras.definitions.values()]
    return set(filter(_NOISE.fullmatch, names_in(" ".join(map(str, texts)))))


def _sizes(case: Case) -> dict[str, float]:
    """Returns each state's start, or if that is 0 about how far its first coefficients take it."""
    case = _as_system(case)
    evaluate = Interpreter(case)
    starts = {state: evaluate(start) for state, start in _starts(case).items()}
    horizon, sizes = evaluate.horizon, {}
    point = {"t": horizon / 2, "dt": horizon, **dict.fromkeys(_noises(case), horizon**0.5)}
    for state, start in starts.items():
        sizes[state] = abs(
            start or evaluate(case.process["equations"][f"d{state}"], point | starts)
        )
    if not 0 < (largest := max(sizes.values())) < math.inf:
        raise Unsuitable
    return {state: float(size or largest) for state, size in sizes.items()}


def _as_system(case: Case) -> Case:
    starts, process, wanted = _starts(case), case.process, case.sensitivity
    if process["kind"] == "system":
        return case
    change = f"({process['drift']}) * dt + ({process['diffusion']}) * dW"
    return replace(
        case,
        process=system({"x": change}, starts, process["horizon"]),
        sensitivity=wanted and wanted._replace(name=substituted(wanted.name, {"x0": "x"})),
    )


def _with_states(case: Case, equations: Mapping[str, str], starts: Mapping[str, object]) -> Case:
    tables = {
        "equations": {**case.process["equations"], **equations},
        "initial": {**case.process["initial"], **starts},
    }
    return replace(case, process={**case.process, **tables})
