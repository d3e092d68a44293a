"""This package describes Gaussian processes by their eigenpairs."""
