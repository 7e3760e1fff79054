"""The balances of a flow's mass and kinetic energy."""

import copy
import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from stokes_gen._common.ranks import largest, total
from stokes_gen._flow import extensions
from stokes_gen._flow.boundaries.kinds import Open
from stokes_gen._flow.measurements.checks import Check, Finding, Sample
from stokes_gen._flow.physics.equations import Equations
from stokes_gen._operator.assembly.rows import Rows
from stokes_gen._operator.coefficients import Coefficients
from stokes_gen._operator.faces import Face
from stokes_gen._operator.forms.form import residual_form
from stokes_gen._operator.forms.point import VELOCITY, Field, Point, Tensor
from stokes_gen._operator.forms.term import Term
from stokes_gen._operator.spaces import Reals, with_ghosts
from stokes_gen._operator.system import StokesSystem
from stokes_gen._operator.terms.body_force import BodyForce
from stokes_gen._operator.terms.convection import DENSITY
from stokes_gen._operator.terms.drag import Drag
from stokes_gen._operator.terms.eddy import EddyOutflow, EddyStress
from stokes_gen._operator.terms.feeding import BACK_PRESSURE
from stokes_gen._operator.terms.frame import FRAME
from stokes_gen._operator.terms.grad_div import GradDiv
from stokes_gen._operator.terms.mass import MASS, Inertia
from stokes_gen._operator.terms.outflow import Outflow
from stokes_gen._operator.terms.viscous import Viscous

MASS_BALANCE, ENERGY_BALANCE = "balances/mass", "balances/energy"

_LEAK = 0.01
"""The share of the flow that may go missing. A coupled solve leaves far less."""

_CREATED, _LOST = 0.1, 0.3
"""The shares of the largest power that may appear and vanish. A usable coarse mesh creates a few
per cent. It loses more, because the terms that keep it stable are meant to take energy out."""

_AT_REST = 1e-4
"""Below this share of the speed that its body force could give it, a fluid counts as still. What
moves then is the solver's error, whose balance means nothing."""

_PASSING = 0.01
"""A defect is measured against at least this share of what passes through, or stirs inside."""

_UNIFORM = 1e-4
"""Nor against less than this share of the power that would stop the flow within the domain's
length. All terms of a flow that moves as a solid are mere errors."""

_DEVELOPED = 2.2
"""Developed flow carries at most so many times the energy of a uniform one: 1.54 between plates, 2
in a round pipe, and 2.15 in a square one."""

_CHANGE, _DISSIPATION, _FORCES = (Field(n, "pressure") for n in ("change", "dissipation", "forces"))
_ACCOUNTS = {Inertia: _CHANGE, Viscous: _DISSIPATION, Drag: _DISSIPATION, BodyForce: _FORCES}
_ACCOUNTS[EddyStress] = _DISSIPATION


@dataclass(frozen=True)
class _Power(Term):
    """A term with u for its test function. The pressure's basis sums to 1: add the rows."""

    term: Term
    account: Field

    def degree(self, k: int) -> int:
        return self.term.degree(k)

    def integrand(self, at: Point) -> Tensor:
        moved = copy.copy(at)
        moved.v = at.u
        return self.term.integrand(moved) * at.test(self.account).value


class Powers(NamedTuple):
    """The terms of the kinetic energy's balance, each as what the fluid gains in a unit of time.

    Attributes:
        change: Minus the rise of the kinetic energy, so that all sum to zero.
        walls: The work of the boundaries whose velocity is given.
        loads: That of the pressures and tractions on open boundaries.
        carried: What the fluid brings in, less what it takes out.
    """

    change: float
    dissipation: float
    forces: float
    walls: float
    loads: float
    carried: float


class Balances(Check):
    """Each defect is what has appeared from nowhere, over the largest term of its balance.

    The energy's balance is that of the physical terms alone. The convection enters only by what it
    carries through the boundary, the pressure only by its work there, and no stabilising term at
    all. So it is broken when those do work of their own. Construction is collective.
    """

    widths = dict.fromkeys((MASS_BALANCE, ENERGY_BALANCE), 1)

    def __init__(self, equations: Equations) -> None:
        self._equations, self._system, data = equations, equations.system, equations.data
        self._open = np.array([isinstance(each, Open) for each in data.objects.values()], bool)
        self._areas = total(
            self._system.comm, [b.face.weights.sum() for b in data.objects.values()]
        )

    @cached_property
    def _rows(self) -> Rows:
        return Rows(self._system, self._equations.faces)

    def measure(self, sample: Sample) -> dict[str, Finding]:
        system, now, length = self._system, sample.flow, self._system.length
        u = now.x[: system.n_u]
        entering, leaving, brought, taken, head_on = self._crossings(u, now.data.get(FRAME.name)).T
        # What is left of a flow that has died down is the error of its earlier steps.
        speed = math.sqrt(2 * sample.peak / (self._equations.rho * system.volume))
        force, still = self._stillness(sample)

        least = max(_PASSING * speed, still) * system.volume / length
        mass = _share(entering.sum() - leaving.sum(), entering.sum(), leaving.sum(), least)

        half = now.data[DENSITY] / 2 * self._equations.convective
        powers = self._powers(sample)
        paid = self._paid(entering - leaving, brought, taken, driven=powers.loads > 0)
        powers = powers._replace(carried=half * (paid - taken.sum()))
        # What an opening holds back, sideways, as backflow or by a back pressure, is no loss.
        feeding = np.divide(
            entering - leaving, entering, out=0 * entering, where=entering > leaving
        )
        spared = half * max(paid - np.where(self._open, feeding * head_on, brought).sum(), 0)
        if (rows := now.data.get(BACK_PRESSURE)) is not None:
            spared += max(total(system.comm, rows @ system.free(u.copy()))[0], 0)
        defect = -sum(powers)
        defect = max(defect, min(defect + spared, 0.0))
        stopping = (sample.coefficients.mu / length + half * speed) * speed**2 / length
        least = max(force * still, _UNIFORM * stopping) * system.volume
        energy = _share(defect, *powers, _PASSING * half * taken.sum(), least)

        unpaid = half * (brought.sum() - paid) > defect / 2
        return {
            MASS_BALANCE: Finding(mass, self._of_mass(mass, sample.when), abs(mass)),
            ENERGY_BALANCE: Finding(energy, _of_energy(energy, unpaid, sample.when), abs(energy)),
        }

    def _crossings(self, u: Reals, frame: Reals | None) -> Reals:
        """Return a row of ``_crossing`` for each boundary."""
        system, boundaries = self._system, self._equations.data.objects.values()
        # What slides along a curved wall leaks through its facets, but the divergence discounts it.
        whole, held = (with_ghosts(system.V, e, system.dim) for e in (u, u - system.free(u.copy())))
        mesh = None if frame is None else with_ghosts(system.V, frame, system.dim)
        mine = [_crossing(b.face, whole if isinstance(b, Open) else held, mesh) for b in boundaries]
        return total(system.comm, np.reshape(mine, (-1, 5)))

    def _powers(self, sample: Sample) -> Powers:
        """Return all but what is carried."""
        system, now, terms = self._system, sample.flow, sample.problem.terms(sample.flow.parameters)
        on_cells = [_Power(each, account) for each in terms if (account := _account(each))]
        if self._equations.case.large_eddies and GradDiv() in terms:  # It is a part of the model.
            on_cells.append(_Power(GradDiv(), _DISSIPATION))
        rows = self._rows.on_cells(
            residual_form(on_cells, system.geometry, system.degree), now.data
        )
        inside = [
            -float(rows[each].sum()) if each in rows else 0.0
            for each in (_CHANGE, _DISSIPATION, _FORCES)
        ]
        u = now.x[: system.n_u]
        free = system.free(u.copy())
        inside[-1] += float(sample.problem.forces.weight_rows(now.data) @ u)
        assert now.reaction is not None
        work = now.reaction @ (u - free), self._loads(sample, terms) @ free
        return Powers(*total(system.comm, np.array([*inside, *work, 0.0])))

    def _loads(self, sample: Sample, terms: tuple[Term, ...]) -> Reals:
        """Return the force of the open boundaries on each owned node."""
        system, now = self._system, sample.flow
        loads, surface = np.zeros(system.n_u), now.parameters.loads.surface
        if surface is not None:
            loads += surface
        if law := now.parameters.outlets:
            loads -= law.border.load(now.x[sample.problem.whole.outlets])
        if shear := [each for each in terms if isinstance(each, Outflow | EddyOutflow)]:
            form = residual_form(shear, system.geometry, system.degree)
            loads -= self._rows.on_faces(form, now.data)[VELOCITY]
        return loads

    def _paid(self, inflows: Reals, brought: Reals, taken: Reals, driven: bool) -> float:
        """Return the part of the entering ∫|u|² |u·n| that is accounted for.

        Where the velocity is given, that is all. But nothing gives the speed at an opening, so it
        could supply any energy. Openings are credited only with as much as leaves again, or with
        that of developed flow if their pressures drive it.
        """
        opened = self._open
        developed = _DEVELOPED * (np.maximum(inflows, 0) ** 3)[opened] / self._areas[opened] ** 2
        allowed = max(taken.sum(), developed.sum() * driven)
        return float(brought[~opened].sum() + min(brought[opened].sum(), allowed))

    def _stillness(self, sample: Sample) -> tuple[float, float]:
        """Return the largest body force, and the speed below which it leaves the fluid at rest."""
        system, now, length = self._system, sample.flow, self._system.length
        values = sample.problem.forces.at(now.parameters.t, sample.state.scalars)
        force = largest(system.comm, abs(values).max(initial=0))
        friction = sample.coefficients.mu / length**2 + mean_drag(system, sample.coefficients)
        inertia = math.sqrt(force * now.data[MASS] / length)
        return force, _AT_REST * force / (friction + inertia)

    def _of_mass(self, defect: float, when: str) -> str | None:
        # An enclosed flow's given velocities are judged beforehand, with a notice of their own.
        if abs(defect) <= _LEAK or self._equations.data.enclosed:
            return None
        return (
            f"mass is not conserved{when}: inflow and outflow differ by {abs(defect):.1%}. Try a "
            "smaller rtol, or with method=projection a shorter step"
        )


def _of_energy(defect: float, unpaid: bool, when: str) -> str | None:
    if -_LOST <= defect <= _CREATED:
        return None
    if defect < 0:
        what, cure = "vanishes without being dissipated", "try a finer mesh"
    elif unpaid:
        what = "enters through an open boundary, though nothing drives it in"
        cure = "give the flow rate where fluid enters, or move the opening further out"
    else:
        what, cure = "appears from nowhere", "try a finer mesh, or a shorter step or smaller rtol"
    return (
        f"the kinetic energy does not balance{when}: {abs(defect):.0%} of the largest term {what}. "
        f"The answer may be wrong: {cure}"
    )


def _account(term: Term) -> Field | None:
    """Return where a term's power is booked, if it is a physical one on the cells."""
    added = type(term).__module__.startswith(extensions.__name__)
    return _FORCES if added and term.has_integrand and not term.face else _ACCOUNTS.get(type(term))


def _crossing(face: Face, velocity: Reals, frame: Reals | None) -> Reals:
    """Return this rank's inflow, outflow, the |u|² that each carries, and the inflow's (u·n)²."""
    u = face.phi @ velocity[face.nodes]
    passing = u if frame is None else u - face.phi @ frame[face.nodes]
    normal, squares = (passing * face.normals).sum(axis=-1), (u**2).sum(axis=-1)
    inflow, outflow = (face.weights * np.maximum(each, 0) for each in (-normal, normal))
    carried = np.vdot(inflow, squares), np.vdot(outflow, squares), np.vdot(inflow, normal**2)
    return np.array([inflow.sum(), outflow.sum(), *carried])


def mean_drag(system: StokesSystem, coefficients: Coefficients) -> float:
    """Return the mean of a porous medium's μ/K over the fluid. Collective."""
    drag = system.cell_coefficients(coefficients)[1]
    return float(total(system.comm, drag @ system.sizes.volumes)[0] / system.volume)


def _share(defect: float, *terms: float) -> float:
    scale = max(abs(each) for each in terms)
    return float(defect / scale) if scale else 0.0
