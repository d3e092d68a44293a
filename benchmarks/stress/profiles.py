"""Functions of time, each as text for rbmc and as numpy for the truth."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from .draws import chance, log_uniform, one_of, rounded, rounded_within, uniform
from .quadrature import Array, Function, graded, integrate

NARROWEST = 5e-4  # of the horizon, for a window or a pulse
MOST_CYCLES = 400
_PANELS = 2**12  # a few for each of the narrowest pulses and the shortest periods


@dataclass(frozen=True)
class Profile:
    text: str  # can stand as a factor
    at: Function
    breaks: tuple[float, ...] = ()  # its jumps and kinks

    def __add__(self, other: "Profile") -> "Profile":
        return Profile(
            f"({self.text} + {other.text})",
            lambda t: self.at(t) + other.at(t),
            self.breaks + other.breaks,
        )

    def __rmul__(self, factor: float) -> "Profile":
        return Profile(f"{factor} * {self.text}", lambda t: factor * self.at(t), self.breaks)

    def times(self, text: str) -> str:
        return text if self.text == "1.0" else f"{self.text} * {text}"

    def edges(self, horizon: float) -> Array:
        """Returns the ends of panels on which it is smooth."""
        return np.union1d(graded(horizon, _PANELS), self.breaks)

    def mean(self, horizon: float, power: int = 1) -> float:
        total = integrate(lambda t: self.at(t) ** power, self.edges(horizon))
        return (total / horizon) ** (1 / power)


def constant(value: float) -> Profile:
    return Profile(str(float(value)), lambda t: np.full_like(t, value))


def window(start: float, end: float, spelling: str = "({} < t < {})") -> Profile:
    text = spelling.format(start, end)
    return Profile(text, lambda t: 1.0 * ((start < t) & (t < end)), (start, end))


def draw_coefficient(rng: Generator, horizon: float, size: float, power: int = 1) -> Profile:
    """A constant plus shapes, each of which matters however narrow it is.

    It has the sign of `size`, and about that mean, or root mean square if `power` is 2.
    """
    shapes = [_draw_shape(rng, horizon) for _ in range(one_of(rng, 1, 1, 1, 2, 3))]
    if chance(rng, 0.7):
        shapes.insert(0, constant(1))
    shares = rng.dirichlet(np.full(len(shapes), 2.0)) ** (1 / power)
    terms = []
    for shape, share in zip(shapes, shares, strict=True):
        height = rounded(size * share / shape.mean(horizon, power))
        terms.append(constant(height) if shape.text == "1.0" else height * shape)
    total = sum(terms[1:], terms[0])
    return Profile(f"({' + '.join(term.text for term in terms)})", total.at, total.breaks)


def draw_positive_weight(rng: Generator, horizon: float) -> Profile:
    if chance(rng, 0.2):
        return constant(1)
    if chance(rng, 0.3):
        return draw_coefficient(rng, horizon, 1)
    return _draw_shape(rng, horizon)


def draw_weight(rng: Generator, horizon: float) -> Profile:
    return draw_wave(rng, horizon) if chance(rng, 0.3) else draw_positive_weight(rng, horizon)


def draw_wave(rng: Generator, horizon: float) -> Profile:
    cycles = one_of(rng, 2 ** int(rng.integers(9)), 12, 52, 365, log_uniform(rng, 0.5, MOST_CYCLES))
    period = rounded(horizon / cycles, 12)
    name, wave = one_of(rng, ("sin", np.sin), ("cos", np.cos))
    angle = one_of(rng, f"2 * pi * t / {period}", f"{2 * cycles} * pi * t / {horizon}")
    return Profile(f"{name}({angle})", lambda t: wave(2 * math.pi * cycles * t / horizon))


def _draw_shape(rng: Generator, horizon: float) -> Profile:
    """Not negative, and of a height about 1."""
    return one_of(rng, _season, _jump, _window, _pulse, _ramp)(rng, horizon)


def _season(rng: Generator, horizon: float) -> Profile:
    wave, depth = draw_wave(rng, horizon), uniform(rng, 0.3, 1)
    return one_of(
        rng,
        Profile(f"{wave.text}^2", lambda t: wave.at(t) ** 2),
        Profile(f"(1 + {depth} * {wave.text})", lambda t: 1 + depth * wave.at(t)),
    )


def _jump(rng: Generator, horizon: float) -> Profile:
    time = rounded(horizon * rng.uniform(0.01, 0.99))
    if chance(rng, 0.3):
        return Profile(f"(t < {time})", lambda t: 1.0 * (t < time), (time,))
    text = one_of(rng, "(t > {})", "(t >= {})", "(1 + sign(t - {})) / 2").format(time)
    return Profile(text, lambda t: 1.0 * (t > time), (time,))


def _window(rng: Generator, horizon: float) -> Profile:
    width = horizon * log_uniform(rng, NARROWEST, 0.5)
    start = rng.uniform(0.01 * horizon, 0.99 * horizon - width)
    start, end = rounded_within(start, width), rounded_within(start + width, width)
    if chance(rng, 0.2):
        centre, radius = rounded((start + end) / 2, 12), rounded((end - start) / 2, 12)
        return window(start, end, f"(abs(t - {centre}) < {radius})")
    return window(start, end, one_of(rng, "({} < t < {})", "(t >= {}) * (t <= {})"))


def _pulse(rng: Generator, horizon: float) -> Profile:
    width = rounded(horizon * log_uniform(rng, NARROWEST, 0.1))
    centre = rounded(horizon * rng.uniform(0.02, 0.98))
    u = f"((t - {centre}) / {width})"
    return one_of(
        rng,
        Profile(f"exp(-{u}^2)", lambda t: np.exp(-(((t - centre) / width) ** 2))),
        Profile(f"exp(-0.5 * {u}^2)", lambda t: np.exp(-0.5 * ((t - centre) / width) ** 2)),
        Profile(f"1 / (1 + {u}^2)", lambda t: 1 / (1 + ((t - centre) / width) ** 2)),
    )


def _ramp(rng: Generator, horizon: float) -> Profile:
    time = rounded(horizon * rng.uniform(0.05, 0.9))
    width = rounded(horizon * log_uniform(rng, 2 * NARROWEST, 1))
    return one_of(
        rng,
        Profile("t / T", lambda t: t / horizon),
        Profile(f"min(t / {time}, 1)", lambda t: np.minimum(t / time, 1), (time,)),
        Profile(f"max(t - {time}, 0) / T", lambda t: np.maximum(t - time, 0) / horizon, (time,)),
        Profile(f"exp(-t / {width})", lambda t: np.exp(-t / width)),
        Profile(f"exp((t - T) / {width})", lambda t: np.exp((t - horizon) / width)),
        Profile(f"(1 + tanh((t - {time}) / {width}))", lambda t: 1 + np.tanh((t - time) / width)),
    )
