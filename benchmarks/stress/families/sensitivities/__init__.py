"""Families that ask for a derivative. Its true value is good to a tenth of the requested rmse."""

from . import boundaries, contracts, gaussian, systems, volatilities

__all__ = ["boundaries", "contracts", "gaussian", "systems", "volatilities"]
