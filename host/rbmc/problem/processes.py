"""Defines the processes as a user describes them. Numbers may be expressions in the parameters."""

from __future__ import annotations  # so that help() shows the types by their names

import datetime
import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar, get_args

import numpy as np
import sympy
from numpy.typing import ArrayLike

from rbmc.errors import InputError, suggestion
from rbmc.problem.diffusion import Diffusion
from rbmc.problem.dynamics import Dynamics
from rbmc.problem.equations import read_dynamics, variables_of
from rbmc.problem.expressions.evaluate import numerical
from rbmc.problem.expressions.functions import TIME, X
from rbmc.problem.expressions.scope import Scope, blame
from rbmc.problem.gaussian.brownian import Brownian
from rbmc.problem.gaussian.covariance import Covariance
from rbmc.problem.gaussian.eigensystem import Eigensystem
from rbmc.problem.gaussian.fractional import Sheet, fractional_motion
from rbmc.problem.gaussian.kernel import OTHER_TIME, CovarianceKernel
from rbmc.problem.gaussian.spectrum import GivenSpectrum
from rbmc.problem.stratonovich import in_ito_form
from rbmc.problem.tables.sources import as_mapping, as_matrix, self_contained
from rbmc.problem.variables import Variables

Time = float | str | datetime.date | np.datetime64

_EXPANSIONS = ("karhunen-loeve", "levy-ciesielski")
_MOST_DIMENSIONS = 8
_INDEX = sympy.Symbol("i")


def spelling(word: str) -> str:
    """Returns the one form of a key or a kind, whatever its case, accents and separators."""
    letters = unicodedata.normalize("NFKD", word.strip().casefold())
    plain = "".join(letter for letter in letters if not unicodedata.combining(letter))
    return re.sub(r"[-_ –]+", "-", plain)


@dataclass(frozen=True, kw_only=True)
class _Dated:
    """With `today`, any time of a problem may be a date, and times are in years."""

    today: datetime.date | np.datetime64 | str | None = field(default=None, repr=False)
    day_count: str | None = field(default=None, repr=False)  # act/365 by default


@dataclass(frozen=True, kw_only=True)
class _Equations(_Dated):
    """With calculus = "stratonovich", the equations are read in that sense, and not in Itô's."""

    calculus: str | None = field(default=None, repr=False)

    def _in_ito_form(self, dynamics: Dynamics) -> Dynamics:
        calculus = "ito" if self.calculus is None else spelling(str(self.calculus))
        return in_ito_form(dynamics, calculus)


class _Gaussian(_Dated):
    def _variables(self, scope: Scope) -> Variables:
        return Variables()


@dataclass(frozen=True)
class SDE(_Equations):
    """This is dX = drift dt + diffusion dW on [0, horizon], with coefficients in x and t."""

    kind: ClassVar[str] = "sde"

    drift: str | float
    diffusion: str | float
    x0: float | str
    horizon: Time = 1

    def _variables(self, scope: Scope) -> Variables:
        return Variables(gaussian=False)

    def _law(self, scope: Scope, variables: Variables) -> Diffusion:
        written = Diffusion(
            scope.expression("process.drift", self.drift, X, TIME),
            scope.expression("process.diffusion", self.diffusion, X, TIME),
            scope.traced_number("process.x0", self.x0),
            scope.horizon,
        )
        if self.calculus is None:
            return written
        (equation,) = self._in_ito_form(written.dynamics).equations
        return Diffusion(equation.drift, written.diffusion, equation.start, written.horizon)


@dataclass(frozen=True)
class System(_Equations):
    """These are Itô equations on [0, horizon], such as {"dS": "r * S * dt + sigma * S * dW1"}.

    `initial` has each state's start. `correlation` has pairs of noises, as in {("W1", "W2"): 0.5},
    or is {"file": "matrix.csv"}, an array or a DataFrame. Pairs left out are independent.
    """

    kind: ClassVar[str] = "system"

    equations: Mapping[str, str | float]
    initial: Mapping[str, float | str]
    correlation: Mapping[Any, Any] | ArrayLike = field(default_factory=dict)
    horizon: Time = 1

    def __post_init__(self) -> None:
        for name in ("equations", "initial"):
            if isinstance(table := as_mapping(getattr(self, name)), Mapping):
                vars(self)[name] = dict(table)
        with blame("process.correlation"):
            vars(self)["correlation"] = self_contained(
                {} if self.correlation is None else as_matrix(self.correlation)
            )

    def _variables(self, scope: Scope) -> Variables:
        return variables_of(self.equations, scope)

    def _law(self, scope: Scope, variables: Variables) -> Dynamics:
        written = read_dynamics(self.equations, self.initial, self.correlation, variables, scope)
        return self._in_ito_form(written)


@dataclass(frozen=True)
class _Brownian(_Gaussian):
    horizon: Time = 1
    expansion: str = _EXPANSIONS[0]

    def _law(self, scope: Scope, variables: Variables) -> Eigensystem:
        if not isinstance(self.expansion, str):
            raise InputError(f"process.expansion: must be in quotes; {suggestion('', _EXPANSIONS)}")
        if (expansion := spelling(self.expansion)) not in _EXPANSIONS:
            remedy = suggestion(expansion, _EXPANSIONS)
            raise InputError(f"process.expansion: unknown expansion '{self.expansion}'; {remedy}")
        bridge = isinstance(self, BrownianBridge)
        return Brownian(scope.horizon, bridge, by_hats=expansion == _EXPANSIONS[1])


class BrownianMotion(_Brownian):
    """This is the standard Brownian motion.

    `expansion` is "karhunen-loeve" or "levy-ciesielski".
    """

    kind: ClassVar[str] = "brownian-motion"


class BrownianBridge(_Brownian):
    """This is the bridge from zero to zero.

    `expansion` is "karhunen-loeve" or "levy-ciesielski".
    """

    kind: ClassVar[str] = "brownian-bridge"


def _hurst(value: float | str, scope: Scope) -> float:
    if not 0 < (hurst := scope.number("process.hurst", value)) < 1:
        raise InputError(f"process.hurst: must lie strictly between 0 and 1, not {hurst:g}")
    return hurst


@dataclass(frozen=True)
class FractionalBrownianMotion(_Gaussian):
    """This process has the covariance (s^2H + t^2H - |s - t|^2H) / 2, with H = hurst."""

    kind: ClassVar[str] = "fbm"

    hurst: float | str
    horizon: Time = 1

    def _law(self, scope: Scope, variables: Variables) -> Eigensystem:
        return fractional_motion(_hurst(self.hurst, scope), scope.horizon)


@dataclass(frozen=True)
class FractionalBrownianSheet(_Dated):
    """This is the sheet on the cube [0, horizon]^dimension.

    final(x) is its value at the far corner.
    """

    kind: ClassVar[str] = "fbm-sheet"

    hurst: float | str
    dimension: int | str = 2
    horizon: Time = 1

    def _variables(self, scope: Scope) -> Variables:
        dimension = scope.number("process.dimension", self.dimension)
        if dimension not in range(1, _MOST_DIMENSIONS + 1):
            raise InputError(
                f"process.dimension: must be a whole number from 1 to {_MOST_DIMENSIONS}"
            )
        return Variables(dimension=int(dimension))

    def _law(self, scope: Scope, variables: Variables) -> Eigensystem:
        hurst = _hurst(self.hurst, scope)
        if variables.dimension == 1:
            return fractional_motion(hurst, scope.horizon)
        return Sheet(hurst, variables.dimension, scope.horizon)


@dataclass(frozen=True)
class Kernel(_Dated):
    """This is the centred Gaussian process whose covariance is an expression in s and t."""

    kind: ClassVar[str] = "kernel"

    covariance: str | float
    horizon: Time = 1

    def _variables(self, scope: Scope) -> Variables:
        return Variables(others={OTHER_TIME.name: OTHER_TIME})

    def _law(self, scope: Scope, variables: Variables) -> Eigensystem:
        covariance = scope.expression("process.covariance", self.covariance, OTHER_TIME, TIME)
        return Covariance(CovarianceKernel.of(covariance, scope.horizon))


@dataclass(frozen=True)
class Spectrum(_Dated):
    """This is a centred Gaussian element whose eigenvalues are an expression in i = 1, 2, ..."""

    kind: ClassVar[str] = "spectrum"

    eigenvalue: str
    horizon: Time = 1

    def _variables(self, scope: Scope) -> Variables:
        return Variables(others={_INDEX.name: _INDEX}, dimension=0)

    def _law(self, scope: Scope, variables: Variables) -> Eigensystem:
        eigenvalue = scope.expression("process.eigenvalue", self.eigenvalue, _INDEX)
        return GivenSpectrum(numerical(eigenvalue, _INDEX), scope.horizon)


Process = (
    SDE
    | System
    | BrownianMotion
    | BrownianBridge
    | FractionalBrownianMotion
    | FractionalBrownianSheet
    | Kernel
    | Spectrum
)
KINDS: dict[str, type[Process]] = {process.kind: process for process in get_args(Process)}
