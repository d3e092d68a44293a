"""Says what to tell the writer of a file with an unknown kind or key, or a line that is not TOML.

As with expressions, following a hint to the letter must not lead to another problem.
"""

import dataclasses
import re
from collections.abc import Collection

from rbmc.errors import misspelling
from rbmc.problem.expressions import habits, numerals
from rbmc.problem.expressions.hints import for_notation
from rbmc.problem.processes import KINDS, spelling


def _sde(drift: str, diffusion: str) -> str:
    return f'write kind = "sde", drift = "{drift}" and diffusion = "{diffusion}"'


# Words are looked up without their separators.
_MODELS = habits.by_word(
    {
        "gbm geometric geometricbrownian geometricbrownianmotion lognormal blackscholes bs bsm "
        "blackscholesmerton": _sde("r * x", "sigma * x") + ", with r the rate of growth",
        "black black76": _sde("0", "sigma * x"),
        "abm arithmeticbrownianmotion bachelier brownianmotionwithdrift": _sde("mu", "sigma"),
        "ou ornsteinuhlenbeck vasicek": _sde("kappa * (theta - x)", "sigma"),
        "cir coxingersollross squareroot feller": _sde("kappa * (theta - x)", "sigma * sqrt(x)"),
        "cev": _sde("r * x", "sigma * x^beta"),
        "hullwhite hw": _sde("theta - a * x", "sigma")
        + ", with theta(t) from [curves], or a formula in t, for theta",
        "localvol localvolatility dupire": _sde("r * x", "vol(t, x) * x")
        + ", with a grid vol in [curves], or a formula in its place",
        "ito diffusion euler milstein": 'write kind = "sde", with its drift and diffusion',
        "bm brownian wiener wienerprocess": 'the standard one is kind = "brownian-motion"',
        "bridge": 'the one from zero to zero is kind = "brownian-bridge"',
        "fractional fractionalbrownian fractionalbrownianmotion": 'write kind = "fbm" and hurst',
        "fractionalbrowniansheet": 'write kind = "fbm-sheet" and hurst',
        "sheet browniansheet": 'the Brownian sheet is kind = "fbm-sheet" with hurst = 0.5',
        "gp gaussian gaussianprocess": 'write kind = "kernel", with a covariance in s and t',
        "heston": 'write kind = "system"; `rbmc example heston_call` shows its equations',
        "sabr bergomi stochasticvolatility basket multiasset multifactor sdes sdesystem": "write "
        'kind = "system", with an equation for each state, as `rbmc example heston_call` does',
        "roughbergomi roughheston": "rough volatility is no SDE; a sum of Ornstein-Uhlenbeck "
        'states in kind = "system" can approximate it',
        "merton kou bates jumpdiffusion poisson": 'write kind = "sde" or "system", and an event '
        "with a rate, as `rbmc example merton_call` does",
        "variancegamma levy": "infinitely many jumps are not available; an event with a rate can "
        "make the large ones",
    }
)
_KEYS = habits.by_word(
    {
        "horizon t maturity expiry expiration ttm timehorizon timetomaturity tend tmax": "horizon",
        "x0 s0 spot start initial initialvalue": "x0",
        "hurst h": "hurst",
        "dimension dim": "dimension",
        "kind type model": "kind",
        "expectation payoff functional": "expectation",
        "parameters params constants": "parameters",
        "correlation correlations corr": "correlation",
    }
)
_OPTIONS = ("rmse", "samples", "seed", "engine", "workers")
_DISCRETISATION = ("dt", "steps", "nsteps", "paths", "npaths", "scheme")
_TABLES = (
    "definitions",
    "curves",
    "dates",
    "parameters",
    "events",
    "sweeps",
    "controls",
    "outputs",
)
_FACTORS = ("mu", "sigma", "vol", "volatility", "μ", "σ")


def _word(text: str) -> str:
    return spelling(text).replace("-", "")


def key_meant_by(name: str) -> str:
    """Returns the key for which `name` is a common word, or else its own plain spelling."""
    return _KEYS.get(_word(name), _word(name))


def unknown_kind(kind: str) -> str:
    if remedy := _MODELS.get(_word(kind).removesuffix("model").removesuffix("process")):
        return remedy
    if meant := misspelling(spelling(kind), KINDS):
        return f"did you mean '{meant}'?"
    return f'the kinds are {", ".join(KINDS)}; for "sde", {habits.COEFFICIENTS}'


def _kinds_with(key: str) -> list[str]:
    return [
        kind
        for kind, process in KINDS.items()
        if key in (field.name for field in dataclasses.fields(process))
    ]


def unknown_key(key: str, known: Collection[str]) -> str:
    """Returns the hint for a key in [process] if `known` has the kind, and else at
    the top of the file."""
    meant, in_process = key_meant_by(key), "kind" in known
    if meant == "expectation":
        remedy = (
            "move it above the first [table]" if in_process else "nothing is discounted for you"
        )
        return f"the key is 'expectation'; {remedy}"
    if meant == "x0" and "initial" in known:
        return "a system's initial values are in the table [process.initial]"
    if _word(key) == "initial" and not in_process:
        return "write [process.initial] for a system, and x0 in [process] for an SDE"
    if in_process and meant in _TABLES:
        return f"it is a table of its own, headed [{meant}]"
    if guess := meant if meant in known else misspelling(meant, known):
        return f"did you mean '{guess}'?"
    if meant in _OPTIONS:
        return f"it is an option of the command, --{meant}"
    if meant in _DISCRETISATION:
        return "rbmc chooses the steps and paths itself, to reach --rmse"
    if not in_process and (meant == "kind" or _kinds_with(meant)):
        return f"write it as {meant} in [process]"
    if kinds := _kinds_with(meant):
        return f"this kind of process has no {meant}; only {' and '.join(kinds)} can have one"
    remedy = f"the keys are {', '.join(known)}. A constant goes in [parameters]"
    if meant in _FACTORS and "drift" in known:
        return f"{remedy}, and {habits.COEFFICIENTS}"
    return f"{remedy}, and acts only through the expressions that use it"


def unknown_override(name: str, parameters: Collection[str], keys: Collection[str]) -> str:
    known = [*parameters, *keys]
    meant = key_meant_by(name)
    if guess := misspelling(name, known) or (meant in keys and meant):
        return f"did you mean '{guess}'?"
    return f"there are {', '.join(known)}"


def broken_line(line: str) -> str:
    """Returns the hint for a line that is not TOML."""
    value = line.partition("=")[2].partition("#")[0].strip()
    if percent := re.fullmatch(r"([-+]?[0-9]*[.,]?[0-9]+) ?%", value):
        return numerals.without_percent(percent[1])
    if numeral := re.fullmatch(r"[-+]?([0-9][0-9.]*,[0-9][0-9.,]*)", value):
        return f"{numerals.without_commas(numeral[1])}. Numbers have a decimal point, and no comma"
    if re.fullmatch(r"[-+]?[0-9]+(?:[ '’][0-9]{3}|\.[0-9]{3}(?=\.))+[0-9.,]*", value):
        return numerals.NO_SEPARATORS
    if re.search(r"\d\d?[/.]\d\d?[/.]\d{4}", value) and '"' not in value:
        return "write a date as 2027-09-30, or put it in quotes"
    if latex := for_notation(value):
        return f"that {latex}"
    if value.endswith((";", ",")):
        return f"leave out the '{value[-1]}' at the end"
    if line.lstrip().startswith(("%", "//")) or re.search(r"\s(?:%|//) ", value):
        return "a comment starts with #"
    return 'write each key once, as key = 0.5 or key = "an expression in quotes"'
