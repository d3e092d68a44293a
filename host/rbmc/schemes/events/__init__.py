"""The levels of SDEs with events: jumps, dividends, resets and stops."""
