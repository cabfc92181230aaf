"""What a review asks of one model: its fit, five peels, three profiles and 25 jittered starts."""

import sys
import time

import numpy as np

import jaxsa
from jaxsa import diagnostics

PROFILES = {
    "NatM_Fem_GP_1": np.linspace(0.10, 0.19, 10),
    "SR_steep": np.linspace(0.54, 0.99, 10),
    "SR_LN_R0": np.linspace(9.2, 10.1, 10),
}


def main(folder: str) -> None:
    started = time.perf_counter()

    def done(step: str, converged: object) -> None:
        if not np.all(converged):
            sys.exit(f"Some fit of {step} did not converge.")
        print(f"{step}: {time.perf_counter() - started:.0f} s", flush=True)

    fit = jaxsa.fit(jaxsa.build(folder))
    done("the model", fit.converged)
    done("the peels", diagnostics.retrospective(fit, 5).table.converged)
    for name, values in PROFILES.items():
        done(name, diagnostics.profile(fit, name, values).table.converged)
    print(diagnostics.jitter(fit, 25).message)
    done("the jitters", True)


if __name__ == "__main__":
    main(sys.argv[1])
