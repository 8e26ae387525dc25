"""The product's limits, and the memory and disk that this process may still use."""

import os
import resource
import shutil
from pathlib import Path

from spark_ppr.errors import InputError, size_text

MAX_NODES = 2**31 - 1
MAX_ID_BYTES = 1 << 16
MAX_LINE_BYTES = 1 << 24

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")
_PAGE = os.sysconf("SC_PAGE_SIZE")


def total_memory() -> int:
    """The machine's memory, or the container's if that is less."""
    limits = [int(text) for text in map(_read, _CONTAINER_LIMITS) if text.isdigit()]
    return min([os.sysconf("SC_PHYS_PAGES") * _PAGE, *limits])


def spare_memory() -> int:
    """What this process can allocate beyond what it holds."""
    pages = _read("/proc/self/statm").split() or ["0"] * 3
    mapped, resident, shared = (int(count) * _PAGE for count in pages[:3])
    spare = total_memory() - (resident - shared)
    address_space = resource.getrlimit(resource.RLIMIT_AS)[0]
    if address_space != resource.RLIM_INFINITY:
        spare = min(spare, address_space - mapped)
    return max(spare, 0)


def require_memory(size: float, what: str) -> None:
    if size > (spare := spare_memory()):
        raise InputError(
            f"{what} needs at least {size_text(size)} more memory, and this process has "
            f"{size_text(spare)} left. Give it more (on Spark: the driver), or drop some edges."
        )


def require_mappable(size: float, host: str) -> None:
    """A mapped graph that outgrows the memory would be read from disk at every step."""
    if size > (total := total_memory()):
        raise InputError(
            f"The graph takes at least {size_text(size)}, and {host} has {size_text(total)} of "
            "memory. Use larger hosts (in containers: more memoryOverhead), or drop some edges."
        )


def require_disk(size: float, folder: str | Path, what: str) -> None:
    if size > (free := shutil.disk_usage(folder).free):
        raise InputError(
            f"{what} needs {size_text(size)} of disk in {folder}, which has {size_text(free)} "
            "free. Free some space, or use another disk (on Spark: spark.local.dir)."
        )


def _read(path: str) -> str:
    try:
        return Path(path).read_text().strip()
    except OSError:
        return ""
