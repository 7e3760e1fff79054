"""Keep a user's stray modules from taking the place of ours, or of the libraries that we need.

Python searches the working folder and the user's site (``~/.local``) before its environment. The
project's own programs search them last, so that a user's preconditioner is still found there. A
program that only imports the package keeps its path as it is.
"""

import os
import site
import sys
from importlib.machinery import PathFinder

_PACKAGE = os.path.dirname(os.path.dirname(__file__))

_MARK = "stokes-gen"
"""Any value of PYTHONSAFEPATH keeps the working folder off a child's path. This one is ours."""


def prefer_installed() -> None:
    """Reorder the path if the running program is one of ours, or was started by one."""
    if not _is_ours():
        return
    started_here = sys.argv[:1] == ["-m"] and not sys.flags.safe_path
    rest = sys.path[started_here:]
    # A checkout that is run from its own folder without being installed needs that folder first.
    found = PathFinder.find_spec("stokes_gen", rest)
    if found and os.path.samefile(os.path.dirname(found.origin or "") or os.curdir, _PACKAGE):
        sys.path[:] = rest + sys.path[:started_here]
        os.environ["PYTHONSAFEPATH"] = _MARK
    user = site.USER_SITE
    # After `pip install --user`, the user's site is the environment.
    if user in sys.path and not any(name.startswith("stokes_gen") for name in os.listdir(user)):
        sys.path.remove(user)
        sys.path.append(user)


def search_working_folder() -> None:
    """Let a user's module import its neighbours at any time, as after ``python -m``."""
    if os.getcwd() not in sys.path:
        sys.path.append(os.getcwd())


def _is_ours() -> bool:
    program = os.path.basename(sys.argv[0]) if sys.argv else ""
    if program == "-m":  # Python is still looking for the module that follows this option.
        program = sys.orig_argv[-len(sys.argv)].removeprefix("-m")
    is_command = program in ("stokes-gen", "stokes-gen-report")
    is_module = program.partition(".")[0] == "stokes_gen" and sys.argv[0] == "-m"
    return is_command or is_module or os.environ.get("PYTHONSAFEPATH") == _MARK
