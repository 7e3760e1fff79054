"""Where a run ran, and with what."""

import os
import platform
import re
import sys
from contextlib import suppress
from importlib import metadata
from pathlib import Path

_MODULES = (
    "dolfinx",
    "basix",
    "ufl",
    "ffcx",
    "petsc4py",
    "mpi4py",
    "numpy",
    "h5py",
    "gmsh",
)


def describe_machine() -> dict[str, str]:
    """Return this host's processor, cores, memory and system, but not its name."""
    memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    return {
        "cpu": _processor(),
        "cores": str(os.cpu_count()),
        "memory": f"{memory / 2**30:.1f} GiB",
        "system": f"{platform.system()} {platform.release()} {platform.machine()}",
    }


def usable_cores() -> int:
    """Return the number of cores that this process may run on."""
    return len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1


def library_versions() -> dict[str, str]:
    """Return the versions of the libraries that this process has loaded. It loads none."""
    versions = {"stokes-gen": "not installed", "python": platform.python_version()}
    for name, distribution in (("stokes-gen", "stokes-gen"), ("hydra", "hydra-core")):
        with suppress(metadata.PackageNotFoundError):
            versions[name] = metadata.version(distribution)
    for name in _MODULES:
        if version := getattr(sys.modules.get(name), "__version__", None):
            versions[name] = str(version)
    if petsc := sys.modules.get("petsc4py.PETSc"):
        versions["petsc"] = ".".join(map(str, petsc.Sys.getVersion()))
    if mpi := sys.modules.get("mpi4py.MPI"):
        vendor, numbers = mpi.get_vendor()
        versions["mpi"] = f"{vendor} {'.'.join(map(str, numbers))}"
    return versions


def _processor() -> str:
    with suppress(OSError, KeyError):
        first = Path("/proc/cpuinfo").read_text().partition("\n\n")[0]
        facts = dict(re.findall(r"^(.*?)\s*: (.*)$", first, re.MULTILINE))
        name: str = facts["model name"]
        if re.search(r"\d", name) or "cpu family" not in facts:
            return name
        # A virtual machine may give every generation the same name.
        return f"{name} (family {facts['cpu family']}, model {facts['model']})"
    return platform.processor() or platform.machine()
