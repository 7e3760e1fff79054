"""Lay wall layers in seeded vessels and parts, and check them: ``layer_survey.py FIRST END``.

Each seed gives a vessel and a part. Both get five layers, the first a twentieth of a cell thick.
"""

import sys
import tempfile
import time
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))

import mesh_gen  # isort: skip

import mesh_writers
import numpy as np
from mesh_layers import PARTS, faults, first_heights, part
from mesh_vessels import KINDS, vessel


def survey(name, path, is_wall):
    plain = mesh_gen.read(path, for_layers=True)
    walls = [each for each in plain.boundaries if is_wall(each, plain.exterior.box)]
    first, start = np.median(first_heights(plain, walls)) / 20, time.process_time()
    layered = mesh_gen.add_layers(plain, walls, first, 5, 1.4)
    seconds, found = time.process_time() - start, faults(plain, layered, path.parent)
    covered = (first_heights(layered, walls) < 2 * first).mean()
    notices = [each.split(",")[0] for each in layered.notices if each not in plain.notices]
    print(f"{name}: {layered!r:.32} {seconds:.1f} s, thin cells on {covered:.1%}", *found, *notices)
    return not found


def inner(boundary, box):
    return not (abs(boundary.box[::-1, 0] - box[:, 0]) < 1e-6).any()


if __name__ == "__main__":
    sound = []
    with tempfile.TemporaryDirectory() as scratch:
        for seed in range(*map(int, sys.argv[1:])):
            path = mesh_writers.stl(Path(scratch, "vessel.stl"), {"": vessel(seed)[0]}, binary=True)
            name = f"{seed} {KINDS[seed % len(KINDS)]}"
            sound.append(survey(name, path, lambda boundary, _: boundary.name == "wall"))
            path = part(seed, Path(scratch, "part.step"))
            sound.append(survey(f"{seed} {PARTS[seed % len(PARTS)]}", path, inner))
    print(f"{sum(sound)} of {len(sound)} are sound")
    sys.exit(not all(sound))
