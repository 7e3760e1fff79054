"""The disturbances of an axisymmetric flow that vary around its axis as exp(imθ).

Each wavenumber m has equations of its own on the half plane. They are the Jacobian of the same case
with three components and that wavenumber, at the same steady flow; ``forms.point.Jet`` says how.
"""

import math
from dataclasses import replace

import numpy as np

from stokes_gen._flow.case.geometry import with_swirl
from stokes_gen._flow.set_up import SetUp
from stokes_gen._flow.simulation import Simulation
from stokes_gen._flow.stability.pencil import FlowPencil
from stokes_gen._flow.steady.flow import SteadyFlow
from stokes_gen._nonlinear.newton import Progress
from stokes_gen._operator.spaces import Vector
from stokes_gen._solver.complex import ComplexSolver
from stokes_gen._solver.eigen.krylov_schur import Complexes

_REAL = 1e-9
"""Equations whose imaginary part is below this share of the real one are taken for real."""


def pencil_for(
    flow: SteadyFlow, wavenumber: int, like: SetUp | None, progress: Progress | None
) -> FlowPencil:
    """Return the pencil of one wavenumber. Collective.

    Args:
        like: The set-up of that wavenumber's pencil in a flow with other parameters.
    """
    if not wavenumber:
        return FlowPencil(flow, flow.solution, progress)
    twin = _Twin(flow, wavenumber, like)
    pencil = FlowPencil(twin, twin.solution, progress)
    if (flow.case.swirl or flow.case.extensions) and _is_complex(pencil):
        return ComplexPencil(twin, twin.solution, progress)
    return pencil


class _Twin(Simulation):
    """A steady flow's state, in the spaces and with the constraints of a wavenumber."""

    def __init__(self, flow: SteadyFlow, wavenumber: int, like: SetUp | None) -> None:
        self.default_rtol = flow.rtol
        case = replace(with_swirl(flow.case), wavenumber=wavenumber)
        case = replace(case, quantities={}, accuracy={}, sensitivities=None)  # It measures nothing.
        case = replace(case, forces=(), torques={}, wall_shear=(), probes={}, lines={})
        super().__init__(case, flow.domain, flow.options, True, like)
        system, whole = flow.system, flow.problem.whole
        u, p = system.split(flow.solution[whole.flow])
        u = np.pad(u.reshape(-1, system.dim), ((0, 0), (0, 3 - system.dim)))
        self.solution = np.concatenate([u.ravel(), p, flow.solution[whole.scalars]])


def _is_complex(pencil: FlowPencil) -> bool:
    pencil.shift(pencil.rate)
    x, norm = pencil.random(np.random.default_rng(0)), pencil.flow.system.norm
    parts = pencil.jacobian.imaginary(x), pencil.apply(x)
    imaginary, real = (norm(pencil.row_weights * each) for each in parts)
    return imaginary > _REAL * real


class ComplexPencil(FlowPencil):
    """That of a swirling flow, in which waves that run with the swirl and against it differ.

    Its vectors are twice as long, and real. So it also has the conjugate of each eigenvalue, which
    is one of the wavenumber −m, and a pair counts as one mode, as it does in any flow.
    """

    def __init__(self, flow: Simulation, state: Vector, progress: Progress | None) -> None:
        super().__init__(flow, state, progress)
        system, self.weights = flow.system, np.tile(self.weights, 2)
        self.factorised, self.exact = True, not flow.case.scalars
        self._solver = self._complex = ComplexSolver(
            self.jacobian, flow.options.max_iterations, self.linear.notices
        )
        swirl = system.speed((state[: system.n_u].reshape(-1, 3) * [0, 0, 1]).ravel())
        radius = system.volume / (math.tau * system.length**2)
        self.rate = max(self.rate, system.geometry.wavenumber * swirl / radius)

    def random(self, generator: np.random.Generator) -> Vector:
        return np.append(super().random(generator), super().random(generator))

    def shift(self, pole: float) -> None:
        super().shift(pole)
        self.row_weights = np.tile(self.row_weights, 2)
        self._complex.renew()

    def apply(self, x: Vector) -> Vector:
        return self._complex.apply(x)

    def mass(self, x: Vector) -> Vector:
        return self._complex.mass(x)

    def mode(self, vector: Complexes) -> tuple[Complexes, int]:
        a, b = np.split(vector, 2)
        both = a + 1j * b, a.conj() + 1j * b.conj()  # The second has the conjugate eigenvalue.
        sizes = [self.flow.system.norm(np.abs(each) * self.weights[: a.size]) for each in both]
        if sizes[0] >= sizes[1]:
            return super().mode(both[0])
        x, wavenumber = super().mode(both[1])
        return x.conj(), -wavenumber
