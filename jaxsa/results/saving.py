"""`save`: a fit or a posterior as a folder of results."""

import os
from pathlib import Path

from jaxsa.engine.mcmc.posterior import Posterior
from jaxsa.engine.optimise.fitting import Fit
from jaxsa.models.assessment import Assessment
from jaxsa.results.folder import write
from jaxsa.results.tables import Tabulated


def save(result: Fit | Posterior, folder: str | os.PathLike[str]) -> None:
    """Write a fit into a folder, in place of any earlier fit there.

    A posterior is written with its fit.
    """
    fit = result if isinstance(result, Fit) else result.fit
    is_own = not isinstance(fit.model, Assessment)
    write(fit, None if is_own else Tabulated.of(fit), Path(folder))
    if isinstance(result, Posterior):
        # These bring xarray and all of advice, which take longer to import than a fit takes.
        from jaxsa.results import derived_files, posterior_files

        posterior_files.write(derived_files.Stored(folder, fit if is_own else None), result)
