"""Compile UFL forms so that neither a concurrent nor a killed run gets in the way."""

import hashlib
import os
import shutil
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import ufl
from dolfinx import fem
from mpi4py import MPI

from mesh_gen._collective import on_root
from stokes_gen._cache import cache_folder, locked
from stokes_gen._errors import StokesGenError
from stokes_gen._timing import compiling


def c_compiler() -> list[str]:
    """Return the command of the C compiler: ``$CC``, or else the first usual one on the path."""
    chosen = os.environ.get("CC", "").split()
    for command in [chosen] if chosen else [["cc"], ["gcc"], ["clang"]]:
        if shutil.which(command[0]):
            return command
    missing = f"the C compiler CC={chosen[0]} was not found" if chosen else "no C compiler found"
    raise StokesGenError(
        f"{missing}. Install GCC or Clang (Debian, Ubuntu: sudo apt-get install gcc libc6-dev; "
        "conda: conda install c-compiler), or point CC at one."
    )


@contextmanager
def _ffcx_options(comm: MPI.Comm, signature: str) -> Iterator[dict[str, Any]]:
    """Lock one form's own cache folder, and clear what a killed compilation left there."""
    folder = cache_folder("forms", hashlib.sha256(signature.encode()).hexdigest()[:24])

    def claim() -> None:
        c_compiler()
        stack.enter_context(locked(folder))
        # FFCx reads a source file without its marker as "someone is compiling", and waits.
        for source in folder.glob("*.c"):
            if not source.with_suffix(".c.cached").exists():
                source.unlink()

    with compiling(), ExitStack() as stack:
        on_root(comm, claim)
        yield {"cache_dir": folder, "cffi_extra_compile_args": ["-O2", "-g0", "-fno-math-errno"]}


def compile_form(form: ufl.Form) -> fem.Form:
    """Return ``dolfinx.fem.form(form)``, through the guarded cache. Collective."""
    comm = form.ufl_domains()[0].ufl_cargo().comm
    with _ffcx_options(comm, form.signature()) as options:
        return fem.form(form, jit_options=options)
