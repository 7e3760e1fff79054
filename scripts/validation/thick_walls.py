"""An exact solution for heat in a channel with thick walls.

Poiseuille's flow u = 1 − y² fills |y| < 1, with the conductivity 1 and the capacity P. The walls
reach to |y| = 2 and have the conductivity K. There is no source. Put T = exp(−λx) θ(|y|).

In the fluid, P u ∂T/∂x = ΔT becomes θ'' + (λ² + a²(1 − y²)) θ = 0 with a² = Pλ. Its even solution
is θ = exp(−ay²/2) M(α, ½, ay²), with Kummer's function M and α = ¼ − (λ² + a²)/(4a).

In a wall, θ'' + λ²θ = 0. The flux is continuous at y = 1, so the wall starts with the slope
θ'(1)/K. It starts at the value θ(1) + R θ'(1), where R is the contact resistance.
"""

import math
from dataclasses import dataclass
from typing import Any

import basix
import numpy as np
from dolfinx.mesh import compute_midpoints, create_rectangle, meshtags
from mpi4py import MPI
from scipy.special import hyp1f1

from stokes_gen import Flow
from stokes_gen._operator.spaces import Reals

_P, _DECAY = 4.0, 1.0
_A = math.sqrt(_P * _DECAY)
_ALPHA = 1 / 4 - (_DECAY**2 + _A**2) / (4 * _A)


@dataclass(frozen=True)
class ThickWalls:
    """The solution on 0 < x < 2, for a ratio K of conductivities and a resistance R."""

    ratio: float
    resistance: float = 0.0

    @property
    def slope(self) -> float:
        """θ'(1), on the fluid's side."""
        kummer = 4 * _ALPHA * hyp1f1(_ALPHA + 1, 3 / 2, _A) - hyp1f1(_ALPHA, 1 / 2, _A)
        return float(_A * math.exp(-_A / 2) * kummer)

    @property
    def heat(self) -> float:
        """What the fluid loses to both walls."""
        return 2 * self.slope * math.expm1(-2 * _DECAY) / _DECAY

    def fluid(self, x: Reals) -> Reals:
        """Return T there."""
        squares = _A * x[1] ** 2
        return np.asarray(np.exp(-_DECAY * x[0] - squares / 2) * hyp1f1(_ALPHA, 1 / 2, squares))

    def wall(self, x: Reals) -> Reals:
        """Return T there."""
        first = self.fluid(np.array([0, 1])) + self.resistance * self.slope
        depth = _DECAY * (abs(x[1]) - 1)
        theta = first * np.cos(depth) + self.slope / (self.ratio * _DECAY) * np.sin(depth)
        return np.asarray(np.exp(-_DECAY * x[0]) * theta)

    def flow(self, cells: int, comm: MPI.Comm = MPI.COMM_SELF, **keys: Any) -> Flow:
        """Return the case, with so many cells in each unit of length. Region 2 is the walls."""
        mesh = create_rectangle(comm, [[0, -2], [2, 2]], (2 * cells, 4 * cells))
        own = np.arange(mesh.topology.index_map(2).size_local, dtype=np.int32)
        regions = 1 + (abs(compute_midpoints(mesh, 2, own)[:, 1]) > 1).astype(np.int32)
        given: dict[str, Any] = {name: {"value": self.fluid} for name in ("inlet", "outlet")}
        given |= {"default": {"value": self.wall}}
        given |= {"solids": {"contact": self.resistance}} if self.resistance else {}
        case = {
            "mu": 1,
            "solids": [2],
            "where": {"inlet": "x == 0 and abs(y) <= 1", "outlet": "x == 2 and abs(y) <= 1"},
            "boundaries": {"inlet": {"velocity": ["1 - y^2", 0]}, "outlet": "outflow"},
            "scalars": {
                "T": {
                    "conductivity": {"regions": {2: self.ratio, "default": 1}},
                    "capacity": _P,
                    "boundaries": given,
                }
            },
        }
        return Flow(mesh, case | keys, cell_tags=meshtags(mesh, 2, own, regions))

    def error(self, flow: Flow) -> float:
        """Return the relative error of a solved flow's T, in the norm of L²."""
        T = flow.scalars["T"]
        space, mesh = T.function_space, T.function_space.mesh
        points, weights = basix.make_quadrature(mesh.basix_cell(), 10)
        corners = mesh.geometry.x[mesh.geometry.dofmaps[0]]
        x = (np.column_stack([1 - points.sum(axis=1), points]) @ corners).transpose(2, 0, 1)
        exact = np.where(abs(x[1]) < 1, self.fluid(x), self.wall(x))
        basis = space.element.basix_element.tabulate(0, points)[0, :, :, 0]
        errors = T.x.array[space.dofmap.list] @ basis.T - exact
        squares = mesh.comm.allreduce(np.array([(e**2 @ weights).sum() for e in (errors, exact)]))
        return math.sqrt(squares[0] / squares[1])
