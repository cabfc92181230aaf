import functools

import pytest

from jaxsa.engine.compile.kernels import Kernel


@pytest.fixture(scope="module", autouse=True)
def quick_kernels():
    """Each case runs for a moment, so optimised code would not repay its compiling."""
    compile_kernel = Kernel.__init__

    @functools.wraps(compile_kernel)
    def compile_quickly(*arguments, **options):
        compile_kernel(*arguments, **options | {"quick": True})

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Kernel, "__init__", compile_quickly)
        yield
