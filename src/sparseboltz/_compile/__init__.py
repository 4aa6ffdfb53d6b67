"""All that touches numba's internals or LLVM. A new numba can only break this folder."""

import numba

TESTED = "0.61 to 0.68"

try:
    from . import compilation, llvm, own_code, streams  # noqa: F401
except (ImportError, AttributeError) as error:
    raise ImportError(
        f"numba {numba.__version__} lacks an internal that sparseboltz needs ({error}). "
        f'The versions {TESTED} are tested: run pip install "numba<0.69".'
    ) from error
