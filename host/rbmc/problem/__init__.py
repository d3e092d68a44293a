"""This package describes what is to be estimated: files, expressions, processes and functionals."""
