"""Numbers out of messages, stamped samples onto one grid, and test signals."""
