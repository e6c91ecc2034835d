"""Process-wide settings that suit streaming. The command sets them; the library leaves its host alone."""

import atexit
import ctypes
import gc
import os
import platform

M_TRIM_THRESHOLD, M_MMAP_THRESHOLD = -1, -3


def tune_process() -> None:
    """Call this before numpy is imported."""
    # The matrices are small: BLAS threads would spend more time spinning than they save.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    gc.set_threshold(300_000)  # imports make many lasting objects, and chunks make no cycles
    atexit.register(gc.freeze)  # spares the last collection a walk through every imported module
    if platform.libc_ver()[0] == "glibc":
        # Otherwise each chunk's temporaries go back to the system, and are faulted in again for the next.
        libc = ctypes.CDLL(None)
        libc.mallopt(M_MMAP_THRESHOLD, 32 << 20)
        libc.mallopt(M_TRIM_THRESHOLD, 64 << 20)
