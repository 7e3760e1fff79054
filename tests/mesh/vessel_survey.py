"""Mesh seeded vessels, and count those that come out right: ``vessel_survey.py FIRST END``."""

import sys
import tempfile
from collections import Counter
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))

from mesh_vessels import KINDS, faults, meshed

from mesh_gen import MeshError

outcomes = Counter()
with tempfile.TemporaryDirectory() as scratch:
    for seed in range(*map(int, sys.argv[1:])):
        try:
            mesh, corners, ends = meshed(seed, Path(scratch, "vessel.stl"))
        except MeshError as error:
            outcome, details = "refused", [str(error)]
        else:
            kept = [notice for notice in mesh.notices if notice.startswith("Kept")]
            wrong = faults(mesh, corners, ends)
            outcome = "wrong" if wrong else "on its own triangles" if kept else "on new triangles"
            details = wrong + kept
        outcomes[outcome] += 1
        print(seed, KINDS[seed % len(KINDS)], outcome, *details, flush=True)
print(dict(outcomes))
sys.exit(bool(outcomes["refused"] or outcomes["wrong"]))
