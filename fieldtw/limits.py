"""Bounds on input, far above real use, that keep a mistake from running for ever."""

import os
import sys
from contextlib import suppress
from pathlib import Path

FILE_BYTES = 1_000_000  # one run file; also the characters in one expression
NESTING = 64  # brackets, signs and powers inside one another; also definitions that use definitions
DEPTH = 100  # levels in one coefficient, with every definition written out
DEGREE = 16  # operators in one term
TERMS = 20_000  # terms in one polynomial
COMPONENTS = 256
LABELS = 1_000  # modes named in qfi.modes and state.squeeze
STAGES = 10_000
SCAN_POINTS = 10_000
SAMPLES = 100_000  # sampled times in one run
STEPS = 100_000_000  # steps in one stage
MOVING_PARTS = 20_000  # operations in the time-dependent terms of one stage; over space, each counts ten
FEATURES = 10_000  # jumps and narrow peaks of the coefficients in one stage


def memory_available() -> int:
    """Bytes that this process can still take: the least that the machine, cgroups and RLIMIT_AS allow."""
    return max(0, min([sys.maxsize, *_physical(), *cgroup_memory(), *_address_space()]))


def _physical() -> list[int]:
    with suppress(OSError, ValueError, KeyError):
        return [_entries(Path("/proc/meminfo"))["MemAvailable:"] * 1024]
    with suppress(AttributeError, OSError, ValueError):
        return [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    return []


def cgroup_memory(root: Path = Path("/sys/fs/cgroup"), membership: Path = Path("/proc/self/cgroup")) -> list[int]:
    """The room left in this process's control group and in each above it. File caches give way."""
    found = []
    with suppress(OSError, ValueError):
        for line in membership.read_text().splitlines():
            _, controllers, name = line.split(":", 2)
            if not controllers:
                top, limit, usage, prefix = root, "memory.max", "memory.current", ""
            elif "memory" in controllers.split(","):
                top, prefix = root / "memory", "total_"
                limit, usage = "memory.limit_in_bytes", "memory.usage_in_bytes"
            else:
                continue
            group = Path(name.lstrip("/"))
            for folder in (top / level for level in (group, *group.parents)):
                with suppress(OSError, ValueError):  # a group with no limit holds the word "max"
                    room = int((folder / limit).read_text())
                    with suppress(OSError, ValueError):
                        entries = _entries(folder / "memory.stat")
                        cache = sum(entries.get(f"{prefix}{age}_file", 0) for age in ("active", "inactive"))
                        room -= max(0, int((folder / usage).read_text()) - cache)
                    found.append(room)
    return found


def _address_space() -> list[int]:
    if sys.platform == "win32":
        return []
    import resource

    limit = resource.getrlimit(resource.RLIMIT_AS)[0]
    if limit == resource.RLIM_INFINITY:
        return []
    with suppress(OSError, ValueError):
        limit -= int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
    return [limit]


def _entries(path: Path) -> dict[str, int]:
    return {words[0]: int(words[1]) for words in map(str.split, path.read_text().splitlines()) if words[1:]}
