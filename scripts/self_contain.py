"""Let the conda environment that runs this find its compiler and mpiexec without activation."""

import shlex
import sysconfig
from pathlib import Path

commands = sysconfig.get_path("scripts")
Path(commands, "activate").write_text(f'export PATH={shlex.quote(commands)}:"$PATH"\n')
Path(sysconfig.get_path("purelib"), "own_commands.pth").write_text(
    f"import os; path = os.get_exec_path(); path[0] == {commands!r} or "
    f"os.environ.update(PATH=os.pathsep.join([{commands!r}, *path]))\n"
)
