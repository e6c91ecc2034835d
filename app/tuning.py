"""Process-wide settings that suit streaming. The command sets them; the library leaves its host alone."""

import ctypes
import platform

from threadpoolctl import threadpool_limits

M_TRIM_THRESHOLD, M_MMAP_THRESHOLD = -1, -3


def tune_process() -> None:
    # The matrices are small: BLAS threads would spend more time spinning than they save.
    threadpool_limits(1, user_api="blas")
    if platform.libc_ver()[0] == "glibc":
        # Otherwise each chunk's temporaries go back to the system, and are faulted in again for the next.
        libc = ctypes.CDLL(None)
        libc.mallopt(M_MMAP_THRESHOLD, 32 << 20)
        libc.mallopt(M_TRIM_THRESHOLD, 64 << 20)
