"""Build hypre's BoomerAMG into the cache, once, for a PETSc that lacks it.

A packaged libhypre will not do: it is linked to the system's MPI, which cannot share a process
with this environment's. The source comes from ``$STOKES_GEN_HYPRE_SOURCE`` or else from apt, which
needs no root for that. The files that BoomerAMG links to are compiled directly, which needs neither
CMake nor make and takes a fraction of the time of the whole library.
"""

import hashlib
import logging
import os
import platform
import re
import shutil
import subprocess
import sysconfig
import tarfile
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from itertools import chain
from pathlib import Path

from mpi4py import MPI

from stokes_gen._cache import cache_folder, locked
from stokes_gen._errors import StokesGenError

SOURCE_VARIABLE = "STOKES_GEN_HYPRE_SOURCE"

_FOLDERS = (
    *("parcsr_ls", "parcsr_mv", "seq_mv", "IJ_mv", "utilities", "blas", "lapack", "krylov"),
    *("parcsr_block_mv", "seq_block_mv", "multivector", "distributed_matrix", "matrix_matrix"),
    *("distributed_ls/Euclid", "distributed_ls/ParaSails", "distributed_ls/pilut"),
)
# What a classical AMG set-up or cycle spends time in. The rest is only there to be linked.
_OPTIMISED = re.compile(
    r"(parcsr_mv|seq_mv|IJ_mv|utilities)/|parcsr_ls/(ams|aux_interp|partial|par_(amg_solve|cheby"
    r"|coarse|cycle|gauss_elim|indepset|interp|lr_interp|multi_interp|rap|relax|strength))"
)
_FEATURES = {
    *("HYPRE_HAVE_MPI", "HYPRE_HAVE_MPI_COMM_F2C", "HYPRE_USING_HOST_MEMORY"),
    *("HYPRE_USING_HYPRE_BLAS", "HYPRE_USING_HYPRE_LAPACK"),
}
_FLAGS = ("-std=gnu99", "-fPIC", "-w", "-DNDEBUG", "-ffunction-sections")
# hypre's internal calls then need no indirection, and what the exports do not reach is dropped.
_EXPORTS = (
    "{ global: HYPRE_Init*; HYPRE_Version*; HYPRE_*Error*; HYPRE_IJMatrix*; HYPRE_IJVector*; "
    "HYPRE_BoomerAMG*; local: *; };"
)
_APT_SECONDS = 300


def library_path() -> Path:
    """Return the shared library, building it if need be. Call this on one rank only.

    Raises:
        StokesGenError: If it cannot be built; the message says what would help.
    """
    mpi = MPI.Get_library_version().splitlines()[0]
    source = os.environ.get(SOURCE_VARIABLE, "")
    recipe = (mpi, platform.machine(), platform.libc_ver(), source, _FLAGS, _OPTIMISED.pattern)
    folder = cache_folder("hypre", hashlib.sha256(repr(recipe).encode()).hexdigest()[:16])
    library = folder / "libHYPRE.so"
    if library.exists():
        return library
    with locked(folder):
        if not library.exists():
            work = folder / "work"
            shutil.rmtree(work, ignore_errors=True)  # what a killed build left
            work.mkdir()
            compiler = _mpi_compiler()
            root = _source_root(Path(source).expanduser() if source else _download(work), work)
            logging.getLogger("stokes_gen").warning(
                "Building hypre's BoomerAMG into %s. This takes about a minute, once.", folder
            )
            _compile(compiler, root, work).replace(library)
            shutil.rmtree(work)
    return library


def _run(command: Sequence[str | Path], failure: str, **options: object) -> str:
    """Return a command's output, or raise ``failure`` with the end of its complaint."""
    try:
        done = subprocess.run(command, capture_output=True, text=True, check=False, **options)  # type: ignore[call-overload]
    except (OSError, subprocess.TimeoutExpired) as error:
        raise StokesGenError(f"{failure} ({error})") from None
    if done.returncode:
        raise StokesGenError(f"{failure} ({' '.join(done.stderr.strip().splitlines()[-3:])})")
    return str(done.stdout)


def _mpi_compiler() -> str:
    """Return ``$MPICC`` or this environment's mpicc, if it belongs to the MPI that is loaded."""
    path = os.pathsep.join([sysconfig.get_path("scripts"), os.environ.get("PATH", "")])
    compiler = shutil.which(os.environ.get("MPICC", "mpicc"), path=path)
    if compiler is None:
        raise StokesGenError("no mpicc was found; point MPICC at the one of mpi4py's MPI")
    macros = _run(
        [compiler, "-E", "-dM", "-x", "c", "-"],
        f"{compiler} does not work",
        input="#include <mpi.h>\n",
    )
    vendor = MPI.get_vendor()[0]
    if ("#define OPEN_MPI " in macros) != (vendor == "Open MPI"):
        raise StokesGenError(f"{compiler} is not that of {vendor}, which mpi4py uses; set MPICC")
    return compiler


def _download(work: Path) -> Path:
    """Fetch the distribution's source archive from the system's mirrors, with apt state apart."""
    advice = f"set {SOURCE_VARIABLE} to a folder or archive of hypre's source"
    if not shutil.which("apt-get"):
        raise StokesGenError(f"there is no apt-get to fetch hypre with; {advice}")
    failure = f"apt could not fetch hypre; {advice}"
    columns = "$(REPO_URI) $(RELEASE) $(COMPONENT)"
    targets = _run(["apt-get", "indextargets", "--no-release-info", "--format", columns], failure)
    release = platform.freedesktop_os_release().get("VERSION_CODENAME")
    wanted = [[name, part] for name in (release, "stable") for part in ("main", "universe")]
    mirrors = {line for line in targets.splitlines() if line.split()[1:] in wanted}
    (work / "sources.list").write_text("".join(f"deb-src {line}\n" for line in sorted(mirrors)))
    for folder in ("lists/partial", "cache/archives/partial", "parts"):
        (work / folder).mkdir(parents=True)
    (work / "apt.conf").write_text(
        f'Dir::Etc::SourceList "{work}/sources.list"; Dir::Etc::SourceParts "{work}/parts";\n'
        f'Dir::State::Lists "{work}/lists"; Dir::Cache "{work}/cache";\n'
        "#clear APT::Update::Post-Invoke;\n#clear APT::Update::Post-Invoke-Success;\n"
    )
    apt = ["apt-get", "-qq", "-c", str(work / "apt.conf")]
    # One mirror without sources fails the update, yet another may well have hypre.
    fetch = '"$@" update; "$@" source --download-only --tar-only hypre'
    _run(["sh", "-c", fetch, "sh", *apt], failure, cwd=work, timeout=_APT_SECONDS)
    archive = next(work.glob("hypre_*.orig.tar.*"), None)
    if archive is None:
        raise StokesGenError(failure)
    return archive


def _source_root(source: Path, work: Path) -> Path:
    """Return hypre's ``src`` folder inside a folder or an archive."""
    folder = source.resolve()
    if source.is_file():
        folder = work / "source"
        try:
            with tarfile.open(source) as archive:
                archive.extractall(folder, filter="data")
        except (OSError, EOFError, tarfile.TarError):
            raise StokesGenError(f"{source} is not a readable tar archive") from None
    for root in (folder, folder / "src", *folder.glob("*/src")):
        if (root / "parcsr_ls").is_dir() and (root / "config/HYPRE_config.h.cmake.in").is_file():
            return root
    raise StokesGenError(f"{source} does not hold hypre's source; check {SOURCE_VARIABLE}")


def _configuration(root: Path) -> str:
    """Fill in the template of HYPRE_config.h as CMake would for a plain build with MPI."""
    values = dict(re.findall(r"set\((HYPRE_\w+)\s+(\S+)\)", (root / "CMakeLists.txt").read_text()))
    template = (root / "config/HYPRE_config.h.cmake.in").read_text()
    chosen = re.sub(
        r"#cmakedefine (\w+).*",
        lambda m: f"#define {m[1]} 1" if m[1] in _FEATURES else "",
        template,
    )
    return re.sub(r"@(\w+)@", lambda m: values.get(m[1], "0"), chosen)


def _sources(folder: Path) -> list[Path]:
    """Return the C files that hypre's own build lists, less Fortran wrappers and GPU code."""
    listed = re.findall(r"^[^#\n]*?(\w+\.c)\b", (folder / "CMakeLists.txt").read_text(), re.M)
    wanted = {name for name in listed if not re.search(r"^F90_|_device", name)}
    return [source for source in sorted(folder.glob("*.c")) if source.name in wanted]


def _compile(compiler: str, root: Path, work: Path) -> Path:
    (work / "HYPRE_config.h").write_text(_configuration(root))
    (work / "exports.map").write_text(_EXPORTS)
    folders = [root / name for name in _FOLDERS if (root / name).is_dir()]
    includes = [f"-I{folder}" for folder in (work, root, *folders)]

    def compile_one(source: Path) -> Path:
        name = f"{source.parent.name}/{source.stem}"
        target = work / f"{name.replace('/', '-')}.o"
        level = ["-O2", "-fno-semantic-interposition"] if _OPTIMISED.match(name) else ["-O0"]
        command = [compiler, *_FLAGS, *level, *includes, "-c", str(source), "-o", str(target)]
        _run(command, f"hypre's {name}.c did not compile")
        return target

    # All the cores, even where the launcher has bound this rank to one: the other ranks only wait.
    with ThreadPoolExecutor(min(os.cpu_count() or 1, 16)) as pool:
        objects = list(pool.map(compile_one, chain.from_iterable(map(_sources, folders))))
    library = work / "libHYPRE.so"
    linking = ["-shared", "-Wl,--gc-sections,--no-undefined,--version-script=exports.map"]
    _run([compiler, *linking, *objects, "-lm", "-o", library], "hypre did not link", cwd=work)
    return library
