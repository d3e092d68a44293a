"""This package writes a core for a user's own design."""
