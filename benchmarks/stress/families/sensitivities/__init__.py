"""Families that ask for a derivative. Its true value is good to a tenth of the requested rmse."""

from . import contracts, edges, gaussian, systems, volatilities

__all__ = ["contracts", "edges", "gaussian", "systems", "volatilities"]
