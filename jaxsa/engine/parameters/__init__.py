"""Parameters: how they are declared, their scales and priors, and their places in a vector."""

from jaxsa.engine.parameters import priors as priors
