"""This package holds boards, their clocks and vendor primitives, and the bitstream build."""
