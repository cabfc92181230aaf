"""`python -m jaxsa`."""

from jaxsa.cli.main import app

app(prog_name="jaxsa")
