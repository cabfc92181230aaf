"""`python -m jaxsa`."""

from jaxsa.cli.main import main

main()
