"""This package generates lanes from a fixed-point graph."""
