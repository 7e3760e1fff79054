"""The boundary term −∫ μ (∇uᵀn − n div u)·v, by which the viscous forms' natural conditions differ.

Added to the symmetric form, it makes μ ∂u/∂n − p n the natural traction, which is what lets
parallel flow leave undisturbed. It is not symmetric, and preconditioners may leave it out.

The divergence vanishes for the true flow. It cancels the derivative across the boundary, which
would cost flow rates and forces half of their order.
"""

from dataclasses import dataclass

import numpy as np

from stokes_gen._operator.faces import Face
from stokes_gen._operator.forms.point import Law, Point, Tensor, inner
from stokes_gen._operator.forms.term import Term
from stokes_gen._operator.spaces import Indices, Reals

OUTFLOW = "outflow"
"""The name of the face."""


@dataclass(frozen=True)
class Outflow(Term):
    """That term, for the viscosity at the face's points."""

    stokes = True
    viscosity: Law

    @property
    def face(self) -> str:
        return OUTFLOW

    def integrand(self, at: Point) -> Tensor:
        along = at.normal @ at.u.grad - at.u.div * at.normal
        return -inner(self.viscosity.value(at) * along, at.v.value)


def outflow_blocks(face: Face, viscosity: Reals | float) -> Reals:
    """Return its matrix on each facet, for μ at its points; shape (f, nodes, d, nodes, d)."""
    values, slopes = face.cell_basis
    weighted = -(face.weights * viscosity)[..., None] * values
    blocks = np.einsum("fqm,fqni,fqj->fminj", weighted, slopes, face.normals)
    blocks = blocks - blocks.swapaxes(2, 4)
    if face.inverse_radius is not None:
        Z, n = face.geometry.around, face.normals
        hoop = np.eye(face.dim, 3)[:, 2:] * (n @ Z[: face.dim])[..., None, :] - n[..., None] * Z[2]
        hoop *= face.inverse_radius[..., None, None]
        blocks += np.einsum("fqm,fqn,fqij->fminj", weighted, values, hoop, optimize=True)
    return np.asarray(blocks)


def block_entries(face: Face) -> tuple[Indices, Indices]:
    """Return the local row and column of each number in such blocks."""
    entries = (face.cell_nodes[..., None] * face.dim + np.arange(face.dim, dtype=np.int32)).reshape(
        len(face.cell_nodes), face.cell_nodes.shape[1] * face.dim
    )
    rows, columns = np.broadcast_arrays(entries[:, :, None], entries[:, None])
    return rows.ravel(), columns.ravel()
