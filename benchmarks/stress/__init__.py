"""Seeded problems with known values, to find runs that are converged and wrong."""
