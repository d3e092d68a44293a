"""This package holds the hard blocks, PLL and tool flow of the Gowin GW2A."""
