"""This package defines the fixed-point graph of a tailored lane, and what a job on it computes."""
