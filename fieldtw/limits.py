"""Bounds on input, far above real use, that keep a mistake from running for ever."""

import os
import re
import sys
from collections.abc import Iterator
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

# For each queue, the variables that count a job's cores: the most telling first.
QUEUE_VARIABLES = (
    ("SLURM_CPUS_PER_TASK", "SLURM_CPUS_ON_NODE", "SLURM_JOB_CPUS_PER_NODE"),
    ("PBS_NUM_PPN", "NCPUS", "PBS_NCPUS", "PBS_NP"),
    ("NSLOTS",),
    ("LSB_MCPU_HOSTS", "LSB_DJOB_NUMPROC", "LSB_MAX_NUM_PROCESSORS"),
    ("PYTHON_CPU_COUNT",),
)
_CGROUPS, _MEMBERSHIP = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")


def memory_available() -> int:
    """Bytes that this process can still take: the least that the machine, cgroups and RLIMIT_AS allow."""
    return max(0, min([sys.maxsize, *_physical(), *cgroup_memory(), *_address_space()]))


def _physical() -> list[int]:
    with suppress(OSError, ValueError, KeyError):
        return [_entries(Path("/proc/meminfo"))["MemAvailable:"] * 1024]
    with suppress(AttributeError, OSError, ValueError):
        return [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    return []


def _control_groups(controller: str, root: Path, membership: Path) -> Iterator[tuple[Path, int]]:
    """The folder of this process's control group and of each above it, with the version of its interface."""
    with suppress(OSError, ValueError):
        for line in membership.read_text().splitlines():
            _, controllers, name = line.split(":", 2)
            if controllers and controller not in controllers.split(","):
                continue
            top = root / (controller if controllers and (root / controller).is_dir() else controllers)
            group = Path(name.lstrip("/"))
            yield from ((top / level, 1 if controllers else 2) for level in (group, *group.parents))


def cgroup_memory(root: Path = _CGROUPS, membership: Path = _MEMBERSHIP) -> list[int]:
    """The room left in each control group that has a limit. File caches give way."""
    found = []
    for folder, version in _control_groups("memory", root, membership):
        limit, usage, prefix = (
            ("max", "current", "") if version == 2 else ("limit_in_bytes", "usage_in_bytes", "total_")
        )
        with suppress(OSError, ValueError):  # a group with no limit holds the word "max"
            room = int((folder / f"memory.{limit}").read_text())
            with suppress(OSError, ValueError):
                entries = _entries(folder / "memory.stat")
                cache = sum(entries.get(f"{prefix}{age}_file", 0) for age in ("active", "inactive"))
                room -= max(0, int((folder / f"memory.{usage}").read_text()) - cache)
            found.append(room)
    return found


def cgroup_cores(root: Path = _CGROUPS, membership: Path = _MEMBERSHIP) -> list[int]:
    """The quota of processor time of each control group that has one, rounded up to whole cores."""
    found = []
    for folder, version in _control_groups("cpu", root, membership):
        names = ["cpu.max"] if version == 2 else ["cpu.cfs_quota_us", "cpu.cfs_period_us"]
        with suppress(OSError, ValueError):  # no quota is "max", or -1
            quota, period = (int(word) for name in names for word in (folder / name).read_text().split())
            if quota > 0 and period > 0:
                found.append(-(-quota // period))
    return found


def queue_cores() -> list[int]:
    """The cores that each queue's variables grant on this machine. Slurm may write 16(x2), and LSF `host 16 ...`."""
    found = []
    for names in QUEUE_VARIABLES:
        counts = (re.search(r"(?:^|\s)([1-9][0-9]{0,5})(?:$|[\s(,])", os.environ.get(name, "")) for name in names)
        found += [int(count[1]) for count in counts if count][:1]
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
