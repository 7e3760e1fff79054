"""One scalar's boundary conditions and initial values on a mesh."""

from collections.abc import Mapping
from functools import partial

import numpy as np
from dolfinx import fem

from mesh_gen import Domain
from stokes_gen._common.errors import InputError
from stokes_gen._common.kept import Kept
from stokes_gen._common.ranks import largest, together
from stokes_gen._common.text import place
from stokes_gen._flow.boundaries.assignment import Assignment
from stokes_gen._flow.boundaries.solids import Interfaces, Joints
from stokes_gen._flow.case.fields import Field, Sampler
from stokes_gen._flow.case.model import Case, ScalarCondition
from stokes_gen._operator.faces import Face
from stokes_gen._operator.spaces import Indices, Reals, touched
from stokes_gen._operator.terms.contact import Conductance, Sides, twin_nodes

_THINNEST = 1e-4
"""A thin wall resists like this share of a cell beside it, if its ``contact`` is less. So one
that has no resistance of its own still has a finite conductance."""


class Exchange:
    """A boundary through which ``supply`` − ``transfer`` T diffuses inwards. No communication."""

    def __init__(self, condition: ScalarCondition, face: Face) -> None:
        self.face, self.condition = face, condition
        points = face.points.reshape(-1, face.dim)
        given = condition.flux, condition.transfer, condition.ambient
        self._samplers = [each.at(points, 1) for each in given if each]

    def at(self, t: float) -> tuple[Reals, Reals]:
        """Return the supply and the transfer coefficient at the face's points."""
        first, *ambient = (each(t).reshape(self.face.weights.shape) for each in self._samplers)
        if not self.condition.transfer:
            return first, np.zeros(first.shape)
        _refuse_negative(self.condition.transfer, first, self.face.points)
        return first * ambient[0], first


class Contacts:
    """The thin walls through which a scalar conducts. Only construction is collective.

    Args:
        walls: Each one's resistance, and this rank's facets. Those of the outer boundary are left.
        x: The positions of the local nodes.
        known: Keeps which nodes face each other, since a wall that grows moves them apart.
    """

    def __init__(
        self, walls: list[tuple[Field, Indices]], V: fem.FunctionSpace, x: Reals, known: Kept
    ) -> None:
        kept, twins = [], []
        for resistance, facets in walls:
            facing = known(resistance.key, partial(twin_nodes, Face(V, facets), x))
            paired = facing[:, 0] >= 0
            if not V.mesh.comm.allreduce(paired.sum()):
                raise InputError(
                    f"{resistance.key}: this boundary has fluid on one side only. A contact needs "
                    "a thin wall or a solid; for a wall to the outside, give transfer and ambient."
                )
            kept.append(facets[paired])
            twins.append(facing[paired])
        self._face = face = Face(V, np.concatenate(kept))
        self._sides = Sides(face, np.concatenate(twins))
        parts = np.split(face.points, np.cumsum([each.size for each in kept])[:-1])
        with together(V.mesh.comm):
            self._resistances = [
                (field, points, field.at(points.reshape(-1, face.dim), 1))
                for (field, _), points in zip(walls, parts, strict=True)
            ]

    def resistances(self, t: float) -> Reals:
        """Return them at the face's points."""
        found = []
        for field, points, sample in self._resistances:
            found.append(sample(t).reshape(points.shape[:2]))
            _refuse_negative(field, found[-1], points)
        return np.concatenate(found)

    def at(self, t: float, conductivity: Reals, volumes: Reals) -> Conductance:
        """Return their conductance, given the conductivity at the cells' points and their sizes."""
        face = self._face
        kappa = conductivity[:, face.cells].mean(axis=0)[:, None]
        heights = face.geometry.cell_dim * volumes[face.cells] / face.weights.sum(axis=1)
        half = kappa / np.maximum(kappa * self.resistances(t), _THINNEST * heights[:, None]) / 2
        masses = np.einsum("fq,fqm,fqn->fmn", half * face.weights, face.phi, face.phi)
        return Conductance(self._sides, masses)


def _refuse_negative(field: Field, values: Reals, points: Reals) -> None:
    if (values < 0).any():
        raise InputError(f"{field.key}: is negative at {place(points[values < 0][0])}")


class ScalarConditions:
    """Construction is collective. The methods do not communicate, and may fail on one rank alone.

    Where two values meet at a node, the one that comes first in the case wins, with ``default``
    last. A value on the fluid's boundary would drain a solid that conducts better through a node
    that they share. So it gives way at that node, and on an inlet it becomes a backflow value.

    Args:
        x: The positions of the local nodes.
        interfaces: Those of the solids, if there are any.
        inlets: This rank's facets through which fluid may enter, if there are solids.

    Attributes:
        parts: This rank's facets of each entry.
        fixed: Whether the value is given at each local node.
        held: The facets with a given value.
        brought: The entries whose value, on inlets, is only that of the fluid that enters.
        exchanges: The entries with a flux or a transfer, with their facets.
        contacts: Those with a contact, or None.
        joints: How it passes from the fluid into the solids, if there are any.
        ties: Those joints'.
        notices: What the user should know.
        level: The middle of the boundaries' values at t = 0, or else of the initial ones.
    """

    def __init__(
        self,
        case: Case,
        name: str,
        domain: Domain,
        assignment: Assignment,
        V: fem.FunctionSpace,
        x: Reals,
        interfaces: Interfaces | None,
        inlets: Indices,
    ) -> None:
        self._comm = comm = V.mesh.comm
        scalar = self._scalar = case.scalars[name]
        self._x, self.notices = x, list[str]()
        key, modelled = f"scalars.{name}.boundaries", name not in case.own_scalars
        self.parts = assignment.share(scalar.boundaries, key, flows=modelled)
        self.fixed, self.held = np.zeros(len(x), bool), np.zeros(0, np.int32)
        self.exchanges: list[tuple[Indices, Exchange]] = []
        self._given: list[tuple[Indices, Sampler]] = []
        self._entering: list[Sampler] = []
        self._levels: list[Sampler] = []
        usual: list[tuple[Field, Reals]] = []
        walls = [(c, at) for n, at in self.parts.items() if (c := scalar.boundaries[n].contact)]
        self.joints: Joints | None = None
        if interfaces:
            contacts = np.concatenate([self.held, *(at for _, at in walls)])
            self.joints = Joints(scalar, domain, interfaces, contacts, assignment.solid)
        self.ties = self.joints.ties if self.joints else None
        holding = {n: at for n, at in self.parts.items() if scalar.boundaries[n].value}
        self.brought: list[str] = []
        if self.joints:
            self._give_way(self.joints, holding, inlets)
        for label, facets in self.parts.items():
            condition, face = scalar.boundaries[label], Face(V, facets)
            on = touched(V, face.nodes)
            reached = x[on & ~self.fixed]
            if self.joints and condition.value:
                on = self.joints.held(holding[label])
            nodes = np.flatnonzero(on & ~self.fixed).astype(np.int32)
            with together(comm):
                if condition.value:
                    self._given.append((nodes, condition.value.at(x[nodes], 1)))
                    self.fixed, self.held = self.fixed | on, np.union1d(self.held, holding[label])
                elif condition.flux or condition.transfer:
                    near = np.setdiff1d(facets, assignment.far)
                    self.exchanges.append((near, Exchange(condition, Face(V, near))))
                points = face.points.reshape(-1, face.dim)
                if entering := self.entering(label):
                    self._entering.append(entering.at(points, 1))
                if level := condition.value or condition.ambient:
                    self._levels.append(level.at(points, 1, finite=False))
            levels = condition.value, condition.ambient, condition.backflow
            usual += [(each, reached) for each in levels if each]
        if self.joints and not case.time:  # Nothing determines it there.
            self.fixed |= self.joints.idle
        self.contacts = Contacts(walls, V, x, assignment.kept) if walls else None
        with together(comm):
            values = [field.at(points, 1)(0.0).ravel() for field, points in usual]
            found = np.concatenate(values or [self.initial()])
        least, most = (
            sign * largest(comm, (sign * found).max(initial=-np.inf)) for sign in (-1, 1)
        )
        self.level = (least + most) / 2 if least <= most else 0.0

    def _give_way(self, joints: Joints, holding: dict[str, Indices], inlets: Indices) -> None:
        """Take the inlets that would drain a solid out of the values' facets, and say so."""
        exposed = joints.exposed(np.concatenate([inlets[:0], *holding.values()]))
        for label, facets in holding.items():
            key = f"{self._scalar.key}.boundaries.{label}"
            if joints.reach(np.intersect1d(facets, inlets), exposed):
                holding[label] = np.setdiff1d(facets, inlets)
                self.brought.append(label)
                self.notices.append(
                    f"{key}: the fluid that enters brings this value, but the boundary is not held "
                    "at it, since that would drain the solid beside it"
                )
            if joints.reach(holding[label], exposed & joints.yielding):
                self.notices.append(
                    f"{key}: the value does not hold on the rim of a solid, which it would drain. "
                    "The flux there depends on the mesh, unless the solid's face has a value too"
                )

    def hold(self, nodes: Indices, values: Reals) -> None:
        """Give some local nodes values that win over all others."""
        self._given.append((nodes, lambda t: values[:, None]))
        self.fixed[nodes] = True

    def entering(self, label: str) -> Field | None:
        """Return the value that an entry gives to the fluid that enters where none is held."""
        condition = self._scalar.boundaries[label]
        return condition.value if label in self.brought else condition.backflow

    def initial(self, otherwise: float = 0) -> Reals:
        """Return the case's initial values at the local nodes."""
        field = self._scalar.initial
        return (
            field.at(self._x, 1)(0.0).ravel() if field else np.full(len(self._x), float(otherwise))
        )

    def impose(self, t: float, owned: Reals) -> None:
        """Write the given values into the owned nodes."""
        for nodes, sample in self._given:
            mine = nodes < owned.size
            owned[nodes[mine]] = sample(t)[mine, 0]

    def levels(self, t: float) -> list[Reals]:
        """Return the given and the ambient values, between the nodes too."""
        return [
            *(sample(t).ravel() for _, sample in self._given),
            *(e(t).ravel() for e in self._levels),
        ]

    def values(self, t: float) -> list[Reals]:
        """Return all its data at a time."""
        exchanged = [each.ravel() for _, exchange in self.exchanges for each in exchange.at(t)]
        exchanged += [self.contacts.resistances(t).ravel()] if self.contacts else []
        samplers = [*(sample for _, sample in self._given), *self._entering]
        return [*(sample(t).ravel() for sample in samplers), *exchanged]

    def thin_wall_notices(self, walls: Mapping[str, Indices]) -> list[str]:
        """Say what each thin wall does that no entry names, given their facets. Collective."""
        named = [at for label, at in self.parts.items() if label.casefold() != "default"]
        covered, notices = np.concatenate([np.zeros(0, np.int32), *named]), []
        default = [c for n, c in self._scalar.boundaries.items() if n.casefold() == "default"]
        does = "takes the default's condition on each side" if default else "insulates"
        for label, facets in walls.items():
            silent = self._comm.allreduce(np.setdiff1d(facets, covered).size)
            if silent and not (default and default[0].contact):
                notices.append(
                    f"{self._scalar.key}: the thin wall {label} {does}. Under this scalar's "
                    f"boundaries, '{label}: {{contact: 0}}' makes it conduct, and "
                    f"'{label}: {{flux: 0}}' says that it insulates"
                )
        return notices
