"""Expressions are parsed here against a whitelist into sympy trees, and never executed."""
