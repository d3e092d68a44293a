"""This package shows a diagnosis as tables, and as one self-contained HTML page."""
