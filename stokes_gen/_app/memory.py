"""Estimate a job's memory from its coarse mesh, and refuse a job that cannot fit."""

import math
import os
from functools import cache

import mesh_gen
from stokes_gen._app.settings import MeshSettings, Settings
from stokes_gen._app.summary import memory_text
from stokes_gen._common.errors import InputError
from stokes_gen._common.memory import free_bytes
from stokes_gen._common.text import counted

# Velocity and pressure nodes for each cell of a large unstructured mesh, by dimension.
_NODES_PER_CELL = {
    (2, "P2P1"): (2.0, 0.5),
    (2, "P3P2"): (4.5, 2.0),
    (3, "P2P1"): (1.45, 0.2),
    (3, "P3P2"): (4.7, 1.45),
}
# Peak resident memory, measured on the square and the cube: what Python and the libraries take on
# each rank, and bytes for each dof of the coupled system, in the order of the keys above.
_RANK_BYTES = 200 * 2**20
_DOF_BYTES = {
    "fast": (300, 400, 550, 550),
    "published": (2000, 3000, 5000, 9000),
    "direct": (2500, 3000, 15000, 20000),
}
_FLOW_DOF_BYTES = 750
_AVERAGED_DOF_BYTES = 4000  # at least, for the factors on a turbulent flow's wall layers
_CELLS_PER_UNIT = {2: 2.35, 3: 4.6}
_DIRECT_MEASURED_AT = {2: 270_000, 3: 50_000}

_MOST_REFINEMENTS = 64
"""More are counted as this many, which no machine holds either, so that nothing overflows."""


def estimate(settings: Settings, cells: int, dim: int) -> tuple[float, float]:
    """Return the dofs and the bytes of all ranks together, given the cells before refinement."""
    velocities, pressures = _NODES_PER_CELL[dim, settings.element]
    components = dim + bool(settings.case and settings.case.swirl)
    dofs = refined(settings, cells, dim) * (components * velocities + pressures)
    kind = settings.method if settings.method in _DOF_BYTES else "published"
    if settings.case and settings.method == "projection":
        kind = "fast"
    each: float = _DOF_BYTES[kind][list(_NODES_PER_CELL).index((dim, settings.element))]
    if kind == "direct":  # Nested dissection fills in like n log n in 2D, and like n^(4/3) in 3D.
        known = _DIRECT_MEASURED_AT[dim]
        each *= math.log(dofs) / math.log(known) if dim == 2 else (dofs / known) ** (1 / 3)
    if settings.case:
        each += _FLOW_DOF_BYTES + _AVERAGED_DOF_BYTES * settings.case.averaged
    return dofs, settings.ranks * _RANK_BYTES + each * dofs


def refined(settings: Settings, cells: int, dim: int) -> float:
    """Return the cells after refinement."""
    return cells * math.pow(2, dim * min(settings.mesh.refine, _MOST_REFINEMENTS))


@cache
def coarse_size(mesh: MeshSettings) -> tuple[int, int]:
    """Return about how many cells a mesh has before refinement, and its dimension."""
    if mesh.file:
        return mesh_gen.count_cells(mesh.file, regions=mesh.regions, tags=mesh.tags, size=mesh.size)
    return box_cells(mesh)


def box_cells(mesh: MeshSettings) -> tuple[int, int]:
    """Return about how many cells gmsh gives the square or the cube, and the dimension."""
    assert mesh.size
    dim = 2 if mesh.shape == "square" else 3
    return math.ceil(_CELLS_PER_UNIT[dim] / mesh.size**dim), dim


def check_before_start(settings: Settings) -> None:
    """Refuse, without reading a mesh, a job whose ranks would exhaust memory as they start."""
    nodes = os.environ.get("SLURM_JOB_NUM_NODES", "")
    ranks_here = math.ceil(settings.ranks / (int(nodes) if nodes.isdecimal() else 1))
    check(settings, *((1, 2) if settings.mesh.file else box_cells(settings.mesh)), ranks_here)


def check(settings: Settings, cells: int, dim: int, ranks_here: int) -> None:
    """Refuse a job whose share on this machine exceeds what is free, or the user's own limit."""
    dofs, total = estimate(settings, cells, dim)
    needed = total * ranks_here / settings.ranks
    limit = settings.memory_limit or free_bytes()
    if needed > limit:
        have = "memory_limit is" if settings.memory_limit else "free memory is"
        if ranks_here * _RANK_BYTES > needed / 2:
            cause, remedy = counted(ranks_here, "rank"), "Use fewer ranks"
        else:
            cause, remedy = f"about {dofs:.2g} dofs", "Lower mesh.refine or use a coarser mesh"
        raise InputError(
            f"{cause} would need about {memory_text(needed)} of memory on this machine, but "
            f"{have} {memory_text(limit)}. {remedy}; memory_limit=inf runs it anyway."
        )
