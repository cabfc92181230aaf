"""The connection to a Dask cluster."""

from typing import Any

from jaxsa.errors import InputError


def client_of(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise InputError('A scheduler needs Dask: pip install "jaxsa[cluster]".') from None
    try:
        return Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"There is no Dask scheduler at {address} ({error}). Start it, or correct the address."
        ) from None
