"""This package holds the portable Amaranth gateware. Its modules mirror those of `rbmc_model`."""
