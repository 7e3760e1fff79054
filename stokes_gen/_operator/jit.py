"""Compile UFL forms so that neither a concurrent nor a killed run gets in the way."""

import os
import shutil
import sysconfig
from contextlib import ExitStack, suppress
from pathlib import Path

import basix
import ffcx
import ufl
from dolfinx import fem

from stokes_gen._common.cache import compiled_folder, draft_of, in_turn
from stokes_gen._common.errors import StokesGenError
from stokes_gen._common.ranks import from_root, together
from stokes_gen._common.timing import compiling

_FLAGS = ["-O2", "-g0", "-fno-math-errno"]

_BUILD_VARIABLES = ("CC", "CFLAGS", "CPPFLAGS", "LDFLAGS", "LDSHARED")
"""What cffi's build takes from the environment, or else from Python's own configuration."""


def c_compiler() -> list[str]:
    """Return the command of the C compiler: ``$CC``, or else the first usual one on the path."""
    # A conda environment brings its own, which cffi must find even if that is not activated.
    own = sysconfig.get_path("scripts")
    if own not in os.get_exec_path() and shutil.which("cc", path=own):
        os.environ["PATH"] = os.pathsep.join([own, *os.get_exec_path()])
    chosen = os.environ.get("CC", "").split()
    for command in [chosen] if chosen else [["cc"], ["gcc"], ["clang"]]:
        if shutil.which(command[0]):
            return command
    missing = f"the C compiler CC={chosen[0]} was not found" if chosen else "no C compiler found"
    raise StokesGenError(
        f"{missing}. Install GCC or Clang (Debian, Ubuntu: sudo apt-get install gcc libc6-dev; "
        "conda: conda install c-compiler), or point CC at one."
    )


def compile_form(form: ufl.Form) -> fem.Form:
    """Return ``dolfinx.fem.form(form)``, through the cache. Collective.

    FFCx takes a source file without its library for someone else's work in progress, and waits. So
    each form has a folder of its own, which appears only once it is complete.
    """
    comm = form.ufl_domains()[0].ufl_cargo().comm
    build = [(os.environ.get(name), sysconfig.get_config_var(name)) for name in _BUILD_VARIABLES]
    versions = ffcx.__version__, basix.__version__, sysconfig.get_config_var("SOABI")
    folder = compiled_folder("forms", form.signature(), versions, ffcx.get_options(), build, _FLAGS)

    def claim() -> Path:
        if not folder.is_dir():
            c_compiler()
            stack.enter_context(in_turn(folder))
        if folder.is_dir():
            return folder
        stack.callback(shutil.rmtree, draft := draft_of(folder), ignore_errors=True)
        return draft

    with compiling(), together(comm), ExitStack() as stack:
        # One job may span unlike nodes. Each kind then compiles for itself.
        alike = comm.Split(comm.allgather(folder).index(folder))
        stack.callback(alike.Free)
        place = from_root(alike, claim)
        options = {"cache_dir": place, "cffi_extra_compile_args": _FLAGS}
        compiled = fem.form(form, jit_options=options, jit_comm=alike)
        if place != folder:
            alike.Barrier()  # All have loaded it.
            if alike.rank == 0:
                with suppress(OSError):  # Without locks, another process may have been quicker.
                    place.rename(folder)
    return compiled
