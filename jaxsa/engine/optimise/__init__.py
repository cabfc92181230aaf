"""Maximum likelihood: the search, its restarts, standard errors and the test of convergence."""
