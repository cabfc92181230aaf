"""Reference points at equilibrium, from curves and from history, with their uncertainty."""
