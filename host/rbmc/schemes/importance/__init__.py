"""Finds a measure under which the paths that carry a mean are common."""
