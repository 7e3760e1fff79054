"""What may make a steady flow unstable, from one look at its cells. docs/stability.md has more."""

import math
from functools import cached_property

import numpy as np
from mpi4py import MPI

from stokes_gen._common.ranks import largest, total
from stokes_gen._flow.measurements.balances import mean_drag
from stokes_gen._flow.measurements.checks import Check, Finding, Sample
from stokes_gen._flow.physics.equations import Equations
from stokes_gen._operator.coefficients import Coefficients
from stokes_gen._operator.geometry import TURNING
from stokes_gen._operator.spaces import Reals, Vector, node_positions, with_ghosts

_SHEAR_LIMIT, _SWIRL_LIMIT, _PARALLEL_LIMIT = 75, 30, 1000
"""Wakes and jets become unstable when their shear layers' Reynolds number is 100 or more, and a
swirl from 45 on. In straight pipes and channels, disturbances last from about 1300 on."""

_VISCOUS = 15
"""A layer whose own Reynolds number is below this hardly counts. Such lie around a corner at which
the velocity jumps, where the shear rate has no bound but that of the mesh."""

_PARALLEL = 0.02
"""A flow is parallel if |u·∇u| is less than this share of |u| |∇u|."""

_RAYLEIGH_LIMIT = 600
"""A layer between stress-free walls overturns from 657.5 on, and one between rigid walls later."""

_DARCY = 657.5 / (4 * math.pi**2)
"""A porous layer overturns when its own Rayleigh number is 4π², which is this factor less."""

_LAYERS = 16
"""The layers whose mean buoyancies are compared."""

_SINGULAR = 1.5
"""With the shear rate to this power as the weight, a corner at which the velocity jumps counts
little, and so does a wide, calm stream."""

_ADVICE = "Newton's method finds unstable flows too; the key stability, as stability=true, decides"


class Drives:
    """The scales of a flow's shear and buoyancy. Construction and all properties are collective."""

    def __init__(
        self, equations: Equations, u: Vector, scalars: Reals, coefficients: Coefficients
    ) -> None:
        self._equations, self._scalars, self._coefficients = equations, scalars, coefficients
        self._system = system = equations.system
        u = equations.stirring(u, 0.0)
        slopes, self._nodal = system.sizes.gradients, u.reshape(-1, system.dim)
        vertices = system.V.dofmap.list[: len(slopes), : slopes.shape[1]]
        self._corners = with_ghosts(system.V, u, system.dim)[vertices]
        self._gradients = self._corners.transpose(0, 2, 1) @ slopes
        if system.geometry.swirls:  # A swirl bends the streamlines, however uniform it is.
            radii = node_positions(system.V)[vertices, 1].mean(axis=1, keepdims=True)
            across = self._corners.mean(axis=1) @ TURNING.T / radii
            self._gradients = np.dstack([self._gradients, across])
        self._shear = np.sqrt(np.einsum("cij,cij->c", self._gradients, self._gradients))

    @cached_property
    def speed(self) -> float:
        """The greatest, but no more than the velocities differ by."""
        comm, nodal = self._system.comm, self._nodal
        ends = np.array([[e.max(initial=-np.inf), -e.min(initial=np.inf)] for e in nodal.T])
        comm.Allreduce(MPI.IN_PLACE, ends, MPI.MAX)
        peak = largest(comm, float(np.einsum("ni,ni->n", nodal, nodal).max(initial=0)))
        return min(math.sqrt(peak), float(np.linalg.norm(ends.sum(axis=1))))

    @property
    def reynolds(self) -> float:
        """ρUδ/μ, where δ is U over the typical shear rate: the shear layers' thickness.

        Unless the flow is parallel, a cell counts by how much the fluid accelerates in it.
        """
        rho, own = self._equations.rho, self._coefficients
        if not (self._equations.convective and self.speed):
            return 0.0
        shares, drag = self._system.cell_coefficients(own)
        viscous = _VISCOUS * own.mu * shares * self._shear / (rho * self.speed**2)
        weights = self._shear**2 if self.parallel else self._turning[0] / (1 + viscous**2)
        if not (shear := self._typical(self._shear, weights)):
            return 0.0
        thickness = self.speed / shear
        friction = self._typical(own.mu * shares + drag * thickness**2, weights)
        return rho * self.speed * thickness / friction

    @cached_property
    def parallel(self) -> bool:
        """Whether the velocity hardly changes along the streamlines."""
        volumes = self._system.sizes.volumes
        turning, whole = total(self._system.comm, [each @ volumes for each in self._turning])
        return bool(turning < _PARALLEL**2 * whole)

    @cached_property
    def _turning(self) -> tuple[Vector, Vector]:
        """|u·∇u|² and |u|² |∇u|² in each cell."""
        u = self._corners.mean(axis=1)
        along = np.einsum("cij,cj->ci", self._gradients, u[:, : self._gradients.shape[2]])
        return np.einsum("ci,ci->c", along, along), np.einsum("ci,ci->c", u, u) * self._shear**2

    @property
    def rayleigh(self) -> float:
        """That of the two layers of which the upper one is heavier, and the likeliest to fall."""
        if not (self._equations.buoyant and self._equations.scalars):
            return 0.0
        lifts, depth = self._layers
        steps = np.subtract.outer(np.arange(_LAYERS), np.arange(_LAYERS))
        heights = (np.maximum(steps, 0) + 1) * depth / _LAYERS
        excess = np.where(steps > 0, np.nan_to_num(lifts - lifts[:, None]), 0)
        drag = mean_drag(self._system, self._coefficients) / _DARCY
        friction = self._coefficients.mu / heights**2 + drag
        return float((excess * heights / friction).max() / self._diffusivities.min())

    @cached_property
    def rate(self) -> float:
        """About the frequency of the fastest disturbance that may grow."""
        equations, system, own = self._equations, self._system, self._coefficients
        diffusivity = max([own.mu / equations.rho, *self._diffusivities])
        waves = system.dim * math.pi**2 + system.geometry.wavenumber**2
        diffusion = waves * diffusivity / system.length**2
        carried = equations.convective or equations.scalars or equations.material
        shear = self._typical(self._shear, self._shear**_SINGULAR) if carried else 0.0
        return max(shear, self._falling / system.length, diffusion, equations.wave_rate(0.0))

    @cached_property
    def scale(self) -> float:
        """A speed with which to compare a disturbance's, even if the fluid is at rest."""
        system, own = self._system, self._coefficients
        diffusivity = min(
            [own.mu / self._equations.rho, *self._diffusivities[self._diffusivities > 0]]
        )
        return max(
            self.speed,
            system.speed(self._nodal.ravel()),
            self._falling,
            diffusivity / system.length,
        )

    @cached_property
    def _falling(self) -> float:
        """The speed that the layers' differences in weight could give."""
        if not self._equations.buoyant:
            return 0.0
        (lifts, depth), own = self._layers, self._coefficients
        weight = float(np.nanmax(lifts) - np.nanmin(lifts))
        friction = (2 * math.pi / depth) ** 2 * own.mu + mean_drag(self._system, own)
        return min(math.sqrt(weight * depth / self._equations.rho), weight / friction)

    @cached_property
    def _diffusivities(self) -> Vector:
        if not self._equations.scalars:
            return np.zeros(0)
        conductivities, capacities = self._equations.scalars.integrals(0.0)
        return np.maximum(conductivities / capacities, np.finfo(float).eps * self._coefficients.mu)

    @cached_property
    def _layers(self) -> tuple[Vector, float]:
        """The mean buoyancy in each layer across it, or NaN, and the depth of them all."""
        system, scalars = self._system, self._equations.scalars
        assert scalars
        comm, volumes = system.comm, system.sizes.u_volumes
        force = scalars.buoyancy(0.0, self._scalars).reshape(-1, system.dim)
        axis = np.linalg.eigh(total(comm, force.T @ force))[1][:, -1]
        heights = node_positions(system.V)[: len(force)] @ axis
        low, high = (s * largest(comm, (s * heights).max(initial=-np.inf)) for s in (-1, 1))
        layer = np.minimum((heights - low) / ((high - low) or 1) * _LAYERS, _LAYERS - 1).astype(int)
        sums = [np.bincount(layer, each, _LAYERS) for each in (volumes * (force @ axis), volumes)]
        lifts, sizes = total(comm, sums)
        return lifts / np.where(sizes > 0, sizes, np.nan), (high - low) or system.length

    def _typical(self, values: Vector, density: Vector) -> float:
        """Return a weighted geometric mean over the cells."""
        weights = density * self._system.sizes.volumes
        logs = np.log(values, out=np.zeros(values.size), where=weights > 0)
        whole, summed = total(self._system.comm, [weights.sum(), weights @ logs])
        return math.exp(summed / whole) if whole else 0.0


class Instability(Check):
    """Says if a steady flow is in the range in which flows are known to become unstable."""

    def measure(self, sample: Sample) -> dict[str, Finding]:
        equations, state = sample.problem.equations, sample.state
        u = state.x[: equations.system.n_u]
        drives = Drives(equations, u, state.scalars, sample.coefficients)
        number, limit, name = drives.reynolds, _SHEAR_LIMIT, "its shear layers' Reynolds number is"
        if drives.parallel:
            limit = _PARALLEL_LIMIT
        elif equations.system.geometry.swirls:
            limit = _SWIRL_LIMIT
        if not number > limit:
            number, limit = drives.rayleigh, _RAYLEIGH_LIMIT
            name = "heavier fluid lies above lighter, with a Rayleigh number of"
        if not number > limit:
            return {}
        complaint = (
            f"this steady flow may be unstable: {name} {float(f'{number:.2g}'):,.10g}, which is "
            f"above {limit}. {_ADVICE}"
        )
        return {"instability": Finding(number, complaint, number / limit)}
