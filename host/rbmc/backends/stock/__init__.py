"""This package fills the stock lanes' tables and registers, and holds their twin."""
