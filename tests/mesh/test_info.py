"""``python -m mesh_gen info``."""

import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from matplotlib.image import imread

from mesh_gen.__main__ import main


def test_info_needs_no_mpi_and_gives_true_measures(export):
    command = [sys.executable, "-X", "importtime", "-m", "mesh_gen", "info"]
    path = export("overlap", ElementOrder=3)
    run = subprocess.run([*command, path], capture_output=True, text=True, timeout=120, check=True)
    assert not re.search("dolfinx|mpi4py|matplotlib", run.stderr)
    assert "triangles of order 3" in run.stdout
    area = float(re.search(r"area +([\d.]+)", run.stdout)[1])
    assert area == pytest.approx(2 - np.pi * 0.2**2, rel=1e-4)
    assert re.search(r"3 +walls +\d+ +4 +\[0, 2\] × \[0, 1\]", run.stdout)
    perimeter = float(re.search(r"hole +\d+ +([\d.]+)", run.stdout)[1])
    assert perimeter == pytest.approx(2 * np.pi * 0.2, rel=1e-3)


@pytest.mark.parametrize("shape", ["channel", "pipe"])
def test_the_picture_shows_the_boundaries_whatever_their_names(export, tmp_path, capsys, shape):
    path, picture = tmp_path / "$_$.msh", tmp_path / "a.png"
    path.write_text(export(shape).read_text().replace("inlet", "_$\\oops$\x1b[2J"))
    assert main(["info", str(path), "--plot", str(picture)]) == 0
    assert r"_$\oops$\x1b[2J" in capsys.readouterr().out
    above_legend = imread(picture)[:-150, :, :3]
    assert (np.ptp(above_legend, axis=-1) > 0.2).sum() > 5000


def test_failures_are_one_line(export, tmp_path, capsys):
    assert main(["info", "missing.msh"]) == 1
    assert capsys.readouterr().err == "error: missing.msh: no such file.\n"
    assert main(["info", str(export("channel")), "--plot", str(tmp_path / "no/a.png")]) == 1
    assert "cannot write" in capsys.readouterr().err


def test_the_manual_shows_what_happens(capsys, monkeypatch):
    monkeypatch.chdir(Path(__file__).parents[2])
    manual = Path("docs/meshes.md").read_text(encoding="utf-8")
    command, shown = re.search(r"\$ python -m mesh_gen (.*?)\n(.*?)```", manual, re.S).groups()
    assert main(command.split()) == 0
    # gmsh's counts differ a little between platforms.
    number = re.compile(r"\d[\d,.]*")
    assert number.sub("#", capsys.readouterr().out).split() == number.sub("#", shown).split()
    names = {}
    exec(re.search(r"```python\n(.*?)```", manual, re.S)[1], names)
    np.testing.assert_allclose(names["inlet"].box, [[0, 0], [0, 0.41]], atol=1e-12)
    np.testing.assert_allclose(names["floor"].box, [[0, 0], [2.2, 0]], atol=1e-12)
