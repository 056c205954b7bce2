"""The command line: one file for each command, and what they print in `view`."""

import gc
import os
import sys

from emtokit.allocator import collect_rarely, keep_freed_memory
from emtokit.cores import ONE_BLAS_THREAD


def main() -> None:
    # Set before NumPy loads, this also saves starting a thread for each core.
    os.environ.update(ONE_BLAS_THREAD)
    keep_freed_memory()
    collect_rarely()
    from emtokit.cli.app import invoke

    try:
        invoke(sys.argv[1:])
    finally:
        gc.freeze()  # Spares the interpreter a last collection of everything.
