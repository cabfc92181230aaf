"""Settings that JAX needs before it starts. This module does not import JAX, which is slow."""

import functools
import os
import re
import sys
from importlib import metadata

# With its default code generator for CPUs, jaxlib up to 0.11.0 compiles some concatenations of
# slices, such as a year's step of numbers at age, into wrong numbers. The older generator is
# right, and compiles faster. Later releases mend the fault and drop this option.
OLD_GENERATOR = "xla_cpu_use_fusion_emitters"
# A loop over small arrays becomes one piece of machine code, and not a call for each operation.
_SMALL_LOOPS = "--xla_backend_extra_options=xla_cpu_small_while_loop_byte_threshold=65536"


@functools.cache
def has_faulty_generator() -> bool:
    release = tuple(int(part) for part in re.findall(r"\d+", metadata.version("jaxlib"))[:3])
    return release <= (0, 11, 0)


def configure() -> None:
    if "jax" in sys.modules:
        sys.modules["jax"].config.update("jax_enable_x64", True)
    else:
        os.environ["JAX_ENABLE_X64"] = "1"
    # jaxsa's own kernels name the option themselves. This covers the user's `jax.jit`.
    flags = os.environ.get("XLA_FLAGS", "")
    if OLD_GENERATOR not in flags and has_faulty_generator():
        flags += f" --{OLD_GENERATOR}=false"
    if _SMALL_LOOPS.partition("=")[0] not in flags:
        flags += f" {_SMALL_LOOPS}"
    os.environ["XLA_FLAGS"] = flags.strip()
