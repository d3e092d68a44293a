"""This package holds the commands that build for a board and load it."""
