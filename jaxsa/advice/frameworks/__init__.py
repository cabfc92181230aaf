"""Stock status under a management framework."""
