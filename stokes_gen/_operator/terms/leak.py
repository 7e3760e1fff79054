"""What makes slip on a curved wall conserve mass exactly.

A node that slides along its own tangent plane still moves a little fluid through the curved facets
around it. The divergence rows at the node discount that leak. By symmetry, a uniform pressure then
pushes no node along the wall. The term vanishes with the cells' size, and on every plane.
"""

import numpy as np
import scipy.sparse
from dolfinx import fem

from stokes_gen._operator.constraints import Slip
from stokes_gen._operator.spaces import cells_of_nodes


def leak_matrix(V: fem.FunctionSpace, Q: fem.FunctionSpace, slip: Slip) -> scipy.sparse.coo_array:
    """Return what B loses, with a row for each local pressure and a column for each velocity."""
    d, local = V.dofmap.index_map_bs, Q.dofmap.index_map.size_local + Q.dofmap.index_map.num_ghosts
    shape = local, V.dofmap.index_map.size_local * d
    if slip.leaks is None:
        return scipy.sparse.coo_array(shape)
    cells, within = cells_of_nodes(V, slip.nodes)
    basis = Q.element.basix_element.tabulate(0, V.element.basix_element.points)[0, :, :, 0]
    values = np.where(abs(basis) > 1e-12, basis, 0)[within, :, None] * slip.leaks[:, None]
    node, pressure, axis = np.nonzero(values)
    entries = Q.dofmap.list[cells[node], pressure], slip.nodes[node] * d + axis
    return scipy.sparse.coo_array((values[node, pressure, axis], entries), shape)
