"""The link turns the UART's pins into requests, and replies back into bits on a pin."""
