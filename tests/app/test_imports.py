"""Work that a copy of the process does while the libraries load."""

import subprocess
import sys

SCRIPT = """
import os, sys, time
from stokes_gen._app.imports import while_loading
from stokes_gen._common.errors import InputError

def refuse():
    raise InputError(str(os.getpid() == parent))

parent = os.getpid()
copy = while_loading(lambda: time.sleep(0.5) or os.getpid(), ["no_such", "fractions"])
print(copy != parent, "fractions" in sys.modules)
try:
    while_loading(refuse, [])
except InputError as error:
    print("refused here:", error)
print(while_loading(lambda: os.getpid() == parent or os._exit(9), []))
while_loading(lambda: 1 / 0, [])
"""


def test_the_copy_answers_or_refuses_and_any_other_failure_is_repeated_here():
    done = subprocess.run(
        [sys.executable, "-c", SCRIPT], capture_output=True, text=True, timeout=60
    )
    assert done.stdout.splitlines() == ["True True", "refused here: False", "True"]
    assert done.stderr.count("ZeroDivisionError") == 1
