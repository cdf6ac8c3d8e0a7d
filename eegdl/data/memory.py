"""Refusing what cannot fit in memory, before the system kills the process for it."""

import os
from contextlib import suppress
from pathlib import Path

from eegdl.errors import InputError

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def memory_limit() -> float:
    """Bytes of memory that this process may use; infinite where the system does not say."""
    limits = [float("inf")]
    with suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    for name in _CONTAINER_LIMITS:
        with suppress(OSError, ValueError):
            limits.append(int(Path(name).read_text()))
    with suppress(ImportError):
        import resource

        limits.append(resource.getrlimit(resource.RLIMIT_AS)[0])
    return min(limit for limit in limits if limit > 0)


def require_memory(n_bytes: float, what: str, advice: str = "Split it into smaller files.") -> None:
    limit = memory_limit()
    if n_bytes > limit:
        raise InputError(
            f"Loading {what} needs about {n_bytes / 1e9:,.1f} GB of memory, but this machine "
            f"allows {limit / 1e9:,.1f} GB. {advice}"
        )
