"""Fits a rule for early exercise, and bounds what it loses, on paths that enter no estimate."""
