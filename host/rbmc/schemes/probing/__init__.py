"""What is found out about a problem before its run: ranges, boundaries, scales and rare events."""
