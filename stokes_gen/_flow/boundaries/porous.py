"""Walls of a porous medium whose cells cannot resolve the layer of thickness √K along them.

No slip would hold back a sixth of the first cell there, where the true layer holds back √K. So the
fluid slips, and those cells get as much more drag as holds back √K.
"""

from typing import NamedTuple

import numpy as np
from dolfinx import fem
from numpy.typing import NDArray

from mesh_gen import Domain
from stokes_gen._common.ranks import together
from stokes_gen._flow.case.model import Property
from stokes_gen._flow.regions import Spread
from stokes_gen._operator.faces import Face
from stokes_gen._operator.spaces import Indices, Reals, touched

_RESOLVED = 3
"""With nodes up to so many times √K apart, no slip holds back the right amount within a sixth."""


class PorousWalls(NamedTuple):
    """Those of a case, on this rank.

    Attributes:
        facets: The facets that slip.
        around: Those and the wall's facets beside them, which together give the directions.
        nodes: Whether each local node lies on one of ``facets``.
        factors: What multiplies each owned cell's permeability.
    """

    facets: Indices
    around: Indices
    nodes: NDArray[np.bool_]
    factors: Reals


def porous_walls(
    permeability: Property, domain: Domain, V: fem.FunctionSpace, walls: Indices
) -> PorousWalls | None:
    """Return those among some facets, if any, for a permeability that is fixed. Collective."""
    face, comm, mesh = Face(V, walls), V.mesh.comm, V.mesh
    spread = Spread(permeability, domain, face, np.inf)
    with together(comm), np.errstate(invalid="ignore"):
        layers = np.sqrt(spread(0.0)).max(axis=1, initial=0)
    across = np.einsum("fqki,fqi->fqk", face.inverse_jacobians, face.normals).mean(axis=1)
    heights = 1 / np.maximum(abs(across).max(axis=1, initial=0), abs(across.sum(axis=1)))
    slips = (layers > 0) & (heights > _RESOLVED * V.ufl_element().degree * layers)
    if not comm.allreduce(np.count_nonzero(slips)):
        return None
    nodes, cells = touched(V, face.nodes[slips]), mesh.topology.index_map(mesh.topology.dim)
    held = np.bincount(
        face.cells[slips], (mesh.topology.dim * layers / heights)[slips], cells.size_local
    )
    return PorousWalls(walls[slips], walls[nodes[face.nodes].any(axis=1)], nodes, 1 / (1 + held))
