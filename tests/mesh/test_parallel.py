"""The same cells, numbers and groups on any number of ranks."""

from pathlib import Path

GRID = """
SetFactory("OpenCASCADE");  Rectangle(1) = {0, 0, 0, 1, 1};
Transfinite Curve{1:4} = %d;  Transfinite Surface{1};
Physical Curve("bottom") = {1};  Physical Surface("fluid") = {1};
"""


def test_four_ranks_hold_the_serial_mesh_and_fail_together(export, mpirun):
    curved = export("overlap", ElementOrder=2), export("pipe", ElementOrder=3)
    eight, two = (export("", extra=GRID % points) for points in (3, 2))
    run = mpirun(4, Path(__file__).with_name("on_ranks.py"), *curved, eight, two)
    assert run.returncode == 0, run.stderr
    assert run.stdout.count("agreed") == 4


def test_a_mesh_larger_than_a_message_is_sent_in_parts(mpirun):
    run = mpirun(2, Path(__file__).with_name("in_parts.py"), timeout=120)
    assert run.returncode == 0, run.stderr
    assert run.stdout.count("agreed") == 2
