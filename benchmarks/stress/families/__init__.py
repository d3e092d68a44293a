"""A family is a function from a random generator to a `Case`.

Its true value shares no code with rbmc, and is good to 1e-4 of the payoff's deviation, or for a
rare event to 1e-3 of itself.
"""
