"""Population dynamics as pure array functions, for one stock and one replicate."""
