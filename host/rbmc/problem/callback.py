"""Lets a Python function be the functional."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from rbmc.errors import InputError, suggestion
from rbmc.problem.expressions.tokens import normalise
from rbmc.problem.gaussian.eigensystem import Grid
from rbmc_model.formats import FloatArray


class Paths:
    """This is a batch of paths, on a grid that gets finer from level to level.

    rbmc creates these.
    """

    def __init__(
        self,
        grid: Callable[[], Grid],
        coefficients: FloatArray | None = None,
        *,
        names: Sequence[str] = (),
    ) -> None:
        """With the `names` of a system's states, the grid's values are [state, node, path]."""
        self._make_grid, self._coefficients, self._names = grid, coefficients, names

    def __getitem__(self, state: str) -> FloatArray:
        """Returns the values of one state, as [path, node]."""
        names = self._names or ("x",)
        if (name := normalise(str(state))) not in names:
            raise InputError(f"expectation: there is no state '{state}'; {suggestion(name, names)}")
        return self._grid.values[names.index(name)].T if self._names else self.x

    @cached_property
    def _grid(self) -> Grid:
        return self._make_grid()

    @property
    def t(self) -> FloatArray:
        """Returns the nodes; on a sheet, one row for each."""
        return self._grid.times

    @property
    def weights(self) -> FloatArray:
        """Returns the nodes' weights.

        `values @ paths.weights` integrates values that are [path, node].
        """
        return self._grid.weights

    @property
    def x(self) -> FloatArray:
        """Returns the values as [path, node], or for a system as [path, node, state]."""
        return self._grid.values.T

    @property
    def coefficients(self) -> FloatArray:
        """Returns the Karhunen-Loeve coefficients, sqrt(eigenvalue) times the
        normal, as [path, term]."""
        if self._coefficients is None:
            raise InputError("expectation: only a Karhunen-Loeve expansion has coefficients; use x")
        return self._coefficients.T


@dataclass(frozen=True)
class Callback:
    """This calls a user's function of `Paths`, and checks what it returns."""

    function: Callable[[Paths], ArrayLike]

    def __call__(self, paths: Paths, count: int) -> FloatArray:
        values = np.asarray(self.function(paths))
        if values.shape != (count,) or values.dtype.kind not in "biuf":
            raise InputError(
                f"expectation: must return one real number for each of {count} paths, "
                f"not an array of shape {values.shape} and type {values.dtype}"
            )
        return values.astype(np.float64)
