"""Turns equations in Stratonovich's sense into Itô's."""

from dataclasses import replace

import sympy

from rbmc.errors import InputError, suggestion
from rbmc.problem.dynamics import Dynamics, Equation
from rbmc.problem.expressions.derivative import derivative

_CALCULI = ("ito", "stratonovich")


def _with_ito_drift(equation: Equation, dynamics: Dynamics) -> Equation:
    """Adds half the covariation of each loading with its noise."""
    terms = (
        derivative(loading, other.state) * dynamics.covariance(other.loadings, {noise: 1})
        for noise, loading in equation.loadings.items()
        for other in dynamics.equations
        if loading.has(other.state)
    )
    return equation._replace(drift=equation.drift + sympy.Add(*terms) / 2)


def in_ito_form(dynamics: Dynamics, calculus: str) -> Dynamics:
    if calculus not in _CALCULI:
        remedy = suggestion(calculus, _CALCULI)
        raise InputError(f"process.calculus: unknown calculus '{calculus:.60}'; {remedy}")
    if calculus == "ito":
        return dynamics
    if dynamics.has_jumping_noise:
        raise InputError(
            "process.calculus: a noise's coefficient jumps as a state moves, which in "
            "Stratonovich's sense adds a local time; smooth the jump"
        )
    equations = tuple(_with_ito_drift(equation, dynamics) for equation in dynamics.equations)
    return replace(dynamics, equations=equations)
