"""How the boundary of a script's geometry moves with the script's constants."""

import json
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from mesh_gen._coarse import Geometry
from mesh_gen._collective import on_root
from mesh_gen._domain import Domain
from mesh_gen._errors import MeshError
from mesh_gen._formats.geo import readable, run_gmsh
from mesh_gen._formats.text import decoded
from mesh_gen._messages import gather, scatter
from mesh_gen._sources import blaming, check_unchanged
from mesh_gen._words import printable


def displacements(
    domain: Domain, points: np.ndarray, variants: Sequence[Mapping[str, float]]
) -> np.ndarray:
    """Return how far the boundary moves if some ``parameters`` change a little. Collective.

    No mesh is made. Each point is put on the geometry, and then on the nearest place of the same
    curve or surface in the changed one. So only the part along the normal has a meaning.

    Args:
        domain: One that was read from a .geo script.
        points: Some inside each of this rank's exterior facets; shape (facets, points, d).
        variants: Each has new values for some of ``domain.parameters``.

    Returns:
        An array like ``points`` for each variant.

    Raises:
        MeshError: If the script then fails, gives other curves or surfaces, or moves an interface
            between two regions.
    """
    comm = domain.mesh.comm
    if unknown := {name for each in variants for name in each} - domain.parameters.keys():
        raise MeshError(f"{min(unknown)} is none of the parameters that the mesh was read with.")
    parts = gather(comm, np.asarray(points, float))

    def follow() -> list[np.ndarray]:
        source = domain._source()
        if not (source and source.geometry and source.geometry.parameters):
            raise MeshError("the mesh was not made from a script with parameters.")
        with blaming(source.geometry.path):
            moved = _followed(source.geometry, np.concatenate(parts), variants)
        return np.split(moved, np.cumsum([len(each) for each in parts[:-1]]), axis=1)

    shares = on_root(comm, follow) or []
    return scatter(comm, shares.__getitem__)


def _followed(
    geometry: Geometry, points: np.ndarray, variants: Sequence[Mapping[str, float]]
) -> np.ndarray:
    check_unchanged(geometry)
    axes, origin = geometry.frame[:-1], geometry.frame[-1]
    constants = [{**geometry.parameters, **each} for each in ({}, *variants)]
    with tempfile.TemporaryDirectory(prefix="mesh_gen-") as scratch:
        output, script = Path(scratch, "motion"), readable(geometry.path)
        if isinstance(script, bytes):
            output.with_suffix(".geo").write_bytes(script)
            script = output.with_suffix(".geo")
        np.save(output.with_suffix(".npy"), points @ axes + origin)
        with run_gmsh(script, output, json.dumps(constants), program="motion_process") as process:
            status = process.wait()
        if (error := output.with_suffix(".error")).exists():
            raise MeshError(f"{printable(decoded(error.read_bytes()).strip())}.")
        if status or not (found := output.with_suffix(".moved.npy")).exists():
            raise MeshError("gmsh exited before it had built the changed geometry.")
        return np.asarray(np.load(found) @ np.linalg.pinv(axes))
