"""This package holds the hard blocks, PLL and tool flow of the Lattice iCE40 UltraPlus."""
