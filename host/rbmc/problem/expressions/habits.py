"""Lists how textbooks, LaTeX, spreadsheets, Python and Matlab write what rbmc writes otherwise."""

import re

TIME_STEP = re.compile(r"(?:d|Δ|δ|[dD]elta_?)t")
NOISE_STEP = re.compile(r"(?:d|Δ)(?:[WBZ]|w|z)[0-9]*(?:_?[tsQ])?_?")
DIFFERENTIAL = re.compile(rf"{NOISE_STEP.pattern}|(?:d[A-Zx]|Δ[SXx])(?:_?t)?_?")
STATE = re.compile(r"[xXS]_?(?P<time>[tT0]?)")
AT_A_TIME = re.compile(r"(?P<letter>\w+(?=_)|[WB])_?(?P<time>[tT])")
NOISE = re.compile(r"W[0-9]*|Z|randn?|noise")
UNIT = re.compile(r"bps?|k|mm?|mn|bn|[dwy]|yrs?|(?:day|week|month|year)s?|pct|percent", re.I)
LIBRARIES = ("np", "numpy", "math", "scipy", "sp", "sympy", "torch", "jnp", "Math")
# In TOML's and Python's quotes, the start of \theta or \frac becomes a control character.
LATEX = re.compile(r"\\|[\f\x08\a\v][a-z]|\t(?:heta|au|imes|ext)\b|\r(?:ho|ight)\b|\nu\b")

COEFFICIENTS = (
    "drift is only the factor of dt and diffusion only that of dW: for dS = r S dt + sigma S dW "
    'write drift = "r * x" and diffusion = "sigma * x"'
)
DIFFERENTIALS = "each term has either dt or one noise as a factor, as in a * dt + b * dW1"
NOISE_NAMES = "a noise is d, a capital letter and any more letters or digits, such as dW1"
SYSTEM = 'several states or noises need kind = "system"'
CURVE = "write its formula in its place, or give its values in [curves]"
DATES = "D is a count n, for the dates T/n, 2T/n, ..., T, or a name in [dates]"
NO_DATES = (
    "a Gaussian process has no values on dates, only final(g) and statistics in continuous time. "
    'Brownian motion has them as kind = "sde", with drift = 0 and diffusion = 1'
)
CHOICE = "a choice is where(u > v, a, b)"
INDICATOR = "an indicator is the comparison itself, in round brackets: (u > v)"
POSITIVE_PART = "the positive part of u is max(u, 0), and the negative part max(-u, 0)"
CONDITIONAL_MEAN = "mean(u * c) / mean(c), for a comparison c"
EXPECTATION = (
    "rbmc takes the expectation itself: write just the random quantity, with any constant factor. "
    "In a function of expectations, each is mean(u)"
)
NORMAL = "the normal distribution function at u is (1 + erf(u / sqrt(2))) / 2"
_BOTH = "multiply the comparisons, each in brackets: (a > b) * (c > d)"
_EITHER = "take the larger of the comparisons: max(a > b, c > d)"
_NOT = "the opposite of a comparison is (1 - (a > b))"
_EQUAL = "only <, <=, > and >= compare; a range is (a < u < b)"
_BRACKETS = "only round brackets group, as in e^(-r * T)"
AVERAGE = "average(g) is the average of g over [0, T], and average(g, 12) that on 12 dates"
_INTEGRAL = "integral(g) is the integral of g over t from 0 to T"


def by_word(remedies: dict[str, str]) -> dict[str, str]:
    """Gives each of the words in a key an entry of its own."""
    return {word: remedy for words, remedy in remedies.items() for word in words.split()}


OPERATORS = by_word(
    {
        "and AND &": _BOTH,
        "or OR |": _EITHER,
        "not NOT ~ ¬": _NOT,
        "if else ?": CHOICE,
        "== !=": _EQUAL,
        "=": f"an expression is a value, not an equation, and {_EQUAL}",
        "[ ] { }": _BRACKETS,
        "∧": "the smaller of two values, or both of two comparisons, is min(a, b)",
        "∨": "the larger of two values, or either of two comparisons, is max(a, b)",
        ";": "commas separate arguments, and nothing ends an expression",
        "√": "the square root is sqrt(...)",
        "∫": _INTEGRAL,
        "$ € £": "write plain numbers and names",
    }
)

# By their names in lower case.
FUNCTIONS = by_word(
    {
        "e ev expect expectation expected": EXPECTATION,
        "p pr prob probability": "a probability is the expectation of a comparison; write just "
        "that, as in (final(x) > K)",
        "var std stdev": "write variance(u), its root, or for a value at risk quantile(u, 0.99)",
        "cov covariance": "write mean(u * v) - mean(u) * mean(v)",
        "median percentile": "write quantile(u, 0.5), with a probability as its second argument",
        "american bermudan": "early exercise is exercise(g, D), for a payoff g on dates D",
        "cvar es tvar": "the expected shortfall is shortfall(u, 0.99)",
        "avg": f"{AVERAGE}. For the mean over paths, {EXPECTATION}",
        "cumsum total": f"sum(g, D) adds g up on dates, where {DATES}",
        "prod product": f"a product of positive g is exp(sum(log(g), D)), where {DATES}",
        "prev lag shift diff": "within a statistic on dates, previous(h) is h on the date before",
        "interp interp1 interpolate": "give the points and values in [curves]",
        "int integrate trapz quad": _INTEGRAL,
        "sup amax": "the path's highest value is maximum(x)",
        "inf amin": "the path's lowest value is minimum(x)",
        "fmax pmax": "the larger of two values is max(a, b)",
        "fmin pmin": "the smaller of two values is min(a, b)",
        "pos positive plus relu": POSITIVE_PART,
        "clip clamp": "u held between a and b is min(max(u, a), b)",
        "if iif ifelse piecewise": CHOICE,
        "i ind indicator heaviside step": INDICATOR,
        "and": _BOTH,
        "or": _EITHER,
        "not": _NOT,
        "n phi φ cdf normcdf normsdist pnorm ndtr": NORMAL,
        "rand randn normal normrnd rnorm": "all randomness comes from the process",
        "pow power": "a to the power b is (a)^(b)",
        "sqr": "did you mean 'sqrt'? The square is (u)^2",
        "square": "it is (u)^2",
        "cbrt": "the cube root is (u)^(1/3)",
        "log10 lg": "it is (log(u) / log(10))",
        "log2": "it is (log(u) / log(2))",
        "log1p": "it is log(1 + u)",
        "expm1": "it is (exp(u) - 1)",
        "erfc": "it is (1 - erf(u))",
        "cot": "it is (1 / tan(u))",
        "coth": "it is (1 / tanh(u))",
        "sec": "it is (1 / cos(u))",
        "sech": "it is (1 / cosh(u))",
        "sinc": "write its formula, as in (sin(u) / u)",
        "acosh arccosh": "it is log(u + sqrt(u^2 - 1))",
        "atanh arctanh": "it is (log((1 + u) / (1 - u)) / 2)",
        "fabs": "it is abs(u)",
        "sgn": "it is sign(u)",
        **{f"arc{name}": f"it is a{name}(u)" for name in ("sin", "cos", "tan", "sinh")},
    }
)

# What a second argument means here and elsewhere. Merely leaving it out would change the problem.
SECOND_ARGUMENTS = by_word(
    {
        "log ln": "the logarithm to the base b is (log(u) / log(b))",
        "maximum": "the larger of two values is max(a, b). maximum(g) is the path's highest, and "
        f"maximum(g, D) that on dates, where {DATES}",
        "minimum": "the smaller of two values is min(a, b). minimum(g) is the path's lowest, and "
        f"minimum(g, D) that on dates, where {DATES}",
        "sum": f"sum(g, D) adds g up on dates, where {DATES}. In continuous time it is integral(g)",
        "at": "at(g, 0.5) is the value of g at the constant time 0.5",
        "exercise": f"exercise(g, D) is the right to take g once on some date, where {DATES}",
        "quantile shortfall": "the second is a probability, as in quantile(u, 0.99)",
        "previous": "it goes back by one date",
        "where": CHOICE,
        "integral": f"{_INTEGRAL}, and integral((g) * (a < t < b)) that from a to b",
        "average": f"average(g) is over [0, T], and average(g, D) on dates, where {DATES}",
        "final": "it is the value at T, and at(g, 0.5) that at another time",
        "norm": "it is the L2 norm; another is integral(abs(g)^p)^(1 / p)",
    }
)
