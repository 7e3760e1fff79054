"""Measure the time and memory that ``mesh_gen.read`` takes for a mesh and one ten times as large.

Not a test, since it times things. Run it as ``python tests/mesh/reading_cost.py``.
"""

import resource
import subprocess
import sys
import tempfile
from pathlib import Path

# The dimension, the cells along an edge of the small and the large box, and whether binary.
FILES = [(2, (173, 548), False), (3, (22, 47), False), (3, (22, 47), True)]


def write(path, dim, cells, binary):
    import gmsh

    gmsh.initialize(readConfigFiles=False)
    gmsh.option.setNumber("General.Terminal", 0)
    gmsh.option.setNumber("Mesh.Binary", int(binary))
    model = gmsh.model
    model.occ.addRectangle(0, 0, 0, 1, 1) if dim == "2" else model.occ.addBox(0, 0, 0, 1, 1, 1)
    model.occ.synchronize()
    for _, curve in model.getEntities(1):
        model.mesh.setTransfiniteCurve(curve, int(cells) + 1)
    for _, surface in model.getEntities(2):
        model.mesh.setTransfiniteSurface(surface)
    for _, volume in model.getEntities(3):
        model.mesh.setTransfiniteVolume(volume)
    for entity_dim, entity in model.getEntities(int(dim) - 1) + model.getEntities(int(dim)):
        model.addPhysicalGroup(entity_dim, [entity], name=f"part {entity_dim}.{entity}")
    model.mesh.generate(int(dim))
    gmsh.write(path)


def read(path):
    import mesh_gen

    mesh_gen.square(size=0.3, refine=0)  # Imports and MPI's start are no part of the cost.
    before = resource.getrusage(resource.RUSAGE_SELF)
    topology = mesh_gen.read(path).mesh.topology
    after = resource.getrusage(resource.RUSAGE_SELF)
    print(
        f"{Path(path).name:14} {topology.index_map(topology.dim).size_global:8,} cells, "
        f"user {after.ru_utime - before.ru_utime:.2f} s, "
        f"system {after.ru_stime - before.ru_stime:.2f} s, "
        f"{(after.ru_maxrss - before.ru_maxrss) / 1024:.0f} MiB"
    )


def main():
    """Give each step a process, because a process's peak memory never falls."""
    with tempfile.TemporaryDirectory() as folder:
        for dim, sizes, binary in FILES:
            path = Path(folder, f"{dim}d_{'binary' if binary else 'text'}.msh")
            for cells in sizes:
                for step in (["write", path, dim, cells, int(binary)], ["read", path]):
                    subprocess.run([sys.executable, __file__, *map(str, step)], check=True)


if __name__ == "__main__":
    {"main": main, "write": write, "read": read}[(sys.argv[1:] or ["main"])[0]](*sys.argv[2:])
