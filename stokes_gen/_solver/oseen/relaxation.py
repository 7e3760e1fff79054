"""Relaxation of velocity and pressure together, from the operator and two diagonals.

For a residual (r, s) a step adds ω times

    p = α S⁻¹(s − B D⁻¹r),    u = D⁻¹(r + Bᵀp),

where D is the diagonal of A without the convection, plus a mass term that outweighs that, and S
bounds the diagonal of B D⁻¹Bᵀ, cell by cell.
"""

import numpy as np
from numpy.typing import DTypeLike

from stokes_gen._common.ranks import total
from stokes_gen._operator.kernels.library import Step, Steps, run
from stokes_gen._operator.matrix_free.operator import RELAX, START, STORE, Array, Update
from stokes_gen._operator.oseen import OseenOperator
from stokes_gen._solver.fast import chebyshev
from stokes_gen._solver.fast.sparse import with_ghosts
from stokes_gen._solver.oseen.embedding import Embedding

_CONVECTION, _DAMPED = 2.0, 4.0
"""D's mass term, as a multiple of the rate at which the flow crosses the nodes; at first, and after
an iteration has been slow."""

_OMEGA, _ALPHA = 1.5, 0.5
"""ω times the largest eigenvalue of D⁻¹A, and α times that of S⁻¹B D⁻¹Bᵀ. The counts hardly depend
on them, until at about 1.7 and 0.9 a step flips some errors and does not damp them."""

_ARNOLDI_STEPS = 8
"""Enough to find those largest eigenvalues within a few percent."""


class Relaxation:
    """Construction and ``renew`` are collective.

    Attributes:
        weights: 1/D and 1/S in the kernels' layout; zero on fixed velocities, ghosts and padding.
        convective: The share of the nodes at which the convection makes most of D.
    """

    def __init__(self, operator: OseenOperator, dtype: DTypeLike, embedding: Embedding) -> None:
        self._system = system = operator.system
        self._operator, self._embedding, self._stokes = operator, embedding, system.operator(dtype)
        layout, sizes, d = system.layout, system.sizes, system.cell_dim
        self._order = layout.u_order
        self._free = ~system.constraints.fixed[self._order]
        # The squares of a cell's entries in B are its metric times a table of the reference cell.
        rule = layout.reference.rule(2 * system.degree)
        B = np.einsum(
            "k,kq,kan->nqa", rule.weights / rule.weights.sum(), rule.p_basis, rule.u_basis[:, 1:]
        )
        self._table = np.einsum("nqa,nqb->nqab", B, B).reshape(len(B), -1)
        slopes = sizes.gradients[:, 1:]
        self._metric = (slopes @ slopes.swapaxes(1, 2)).reshape(-1, d * d) * sizes.volumes[:, None]
        self._nodes = layout.u_number[system.V.dofmap.list[: len(slopes)]]
        self._volumes = sizes.u_volumes[self._order] * len(B)
        self.weights, self._active, self._r, self._t, self._s = (
            self._stokes.kernels.zeros(layout.size) for _ in range(5)
        )
        self._convection = _CONVECTION
        self._measure()

    def damp(self) -> bool:
        """Have ``renew`` make the steps shorter under convection, unless it does so already."""
        before, self._convection = self._convection, _DAMPED
        return before != _DAMPED

    def renew(self, spared: Array) -> None:
        """Follow the operator's present state, and leave some places in the layout alone."""
        system, operator = self._system, self._operator
        if system.coefficients.fields is not self._measured:
            self._measure()
        rates, squares = np.zeros(self._order.size), system.diagonals.moments.squares
        if operator.momentum is not None:
            rates = np.sqrt(system.sizes.squared_rates(operator.momentum))
            # At the centre of a vortex, it is the flow around a node that counts.
            rates = self._convection * np.maximum(rates, self._embedding.smoothed(rates))
        if (spins := operator.spin_rates) is not None:
            rates = rates + self._convection * system.sizes.means(system.V, spins)[:, 0]
        if (reactions := operator.reactions()) is not None:
            rates = rates + _CONVECTION * reactions
        self._weigh(rates[self._order, None] * squares, operator.stiffening()[self._order, None])
        self._active[:] = self.weights
        self._active[spared] = 0

    def _measure(self) -> None:
        system = self._system
        self._weigh(np.zeros((self._order.size, 1)), 1)
        self._largest, self._measured = self._largest_eigenvalues(), system.coefficients.fields

    def _weigh(self, carried: Array, stiffening: Array | float) -> None:
        system, layout, d = self._system, self._system.layout, self._system.dim
        inertial, stiff = system.diagonals.parts(system.coefficients)
        D = carried + inertial + stiffening * stiff
        convective, nodes = total(system.comm, [int(np.sum(2 * carried[:, 0] > D[:, 0])), len(D)])
        self.convective = float(convective / nodes)
        slipping = layout.u_number[system.constraints.slip.nodes]
        D[slipping] = D[slipping].mean(axis=1, keepdims=True)  # One weight commutes with Π.
        self.weights[: len(D) * layout.width].reshape(-1, layout.width)[:, :d] = self._free / D

        mobilities = with_ghosts(layout.u_halo, self._volumes / D.mean(axis=1))[self._nodes]
        sums = (mobilities @ self._table).reshape(
            len(mobilities), layout.reference.pressure.dim, layout.cell_dim**2
        )
        local = np.einsum("cqk,ck->cq", sums, self._metric)
        S = np.bincount(
            layout.Q.dofmap.list[: len(local)].ravel(), local.ravel(), layout.p_halo.size
        ).astype(float)
        run(layout.p_halo.reverse(S, 1))
        self.weights[layout.offset :][: system.n_p] = 1 / S[: system.n_p]

    def _largest_eigenvalues(self) -> tuple[float, float]:
        """Estimate those of D⁻¹A and of S⁻¹B D⁻¹Bᵀ, without the convection."""
        stokes, weights, offset = self._stokes, self.weights, self._system.layout.offset
        x, t, out = self._r, self._t, self._s
        scaled = Update(START, weights, x, out, a=0, b=1, omega=1, guess=t)
        velocity = stokes.slip(x) + stokes.product("A", x, scaled, rough=True)
        pressure = stokes.product("-B^T", x, scaled._replace(b=-1), rough=True)
        pressure += stokes.product("B", t, rough=True)
        pressure += stokes.finish(scaled, offset, x.size)

        def largest(steps: Steps, part: slice) -> float:
            def product(v: Array, w: Array) -> Steps:
                x[part] = v
                return [*steps, Step("copy", lambda: np.copyto(w, t[part]))]

            own, comm = weights[part], self._system.comm
            metric = np.divide(1, own, out=np.zeros_like(own), where=own > 0)
            return chebyshev.spectrum(stokes.kernels, comm, product, metric, _ARNOLDI_STEPS)[1]

        return largest(velocity, slice(offset)), largest(pressure, slice(offset, None))

    def residual(self, v: Array, z: Array) -> tuple[Steps, Array]:
        """Return the steps for about v − K z, and where that lies."""
        update = Update(STORE, self.weights, v, self._r)
        return self._operator.product(z, update, rough=True), self._r

    def relax(self, v: Array, z: Array) -> Steps:
        """Return the steps that improve z towards K z = v."""
        system, stokes, weights = self._system, self._stokes, self._active
        r, t, s, offset = self._r, self._t, self._s, system.layout.offset
        omega, p = _OMEGA / self._largest[0], z[offset:]
        first = Update(START, weights, v, r, omega=1, guess=t)
        return [
            *self._operator.product(z, first, rough=True),
            *stokes.product("B", t, rough=True),
            *stokes.finish(
                Update(START, weights, r, s, omega=_ALPHA / self._largest[1], guess=t),
                offset,
                z.size,
            ),
            *stokes.product("-B^T", t, Update(RELAX, weights, r, z, omega=omega), rough=True),
            Step("pressure update", lambda: np.add(p, omega * t[offset:], out=p)),
        ]
