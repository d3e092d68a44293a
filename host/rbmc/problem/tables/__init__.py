"""This package reads curves, dates and correlations, from a problem's own tables or
from CSV files."""
