"""Outputs that are more than the mean of one payoff."""
