"""This package holds the schemes for Gaussian processes: the paper's series, and
those that lack no variance."""
