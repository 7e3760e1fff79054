"""A case's boundary conditions, loads and initial values on a mesh.

All that is constant in time is computed once. A step evaluates only those parts of formulas that
depend on t, at the boundary, and assembles nothing.
"""

from collections.abc import Mapping
from contextlib import nullcontext
from functools import cached_property, partial

import numpy as np
from dolfinx import fem

from mesh_gen import Domain
from stokes_gen._common.errors import InputError
from stokes_gen._common.kept import Kept
from stokes_gen._common.ranks import together
from stokes_gen._flow.boundaries import KINDS, kinds, turning
from stokes_gen._flow.boundaries.assignment import Assignment
from stokes_gen._flow.boundaries.axis import Axis
from stokes_gen._flow.boundaries.balance import Inlets, balances, lets_in
from stokes_gen._flow.boundaries.circuits import Circuits
from stokes_gen._flow.boundaries.loads import Loads
from stokes_gen._flow.boundaries.porous import PorousWalls, porous_walls
from stokes_gen._flow.boundaries.scalars import ScalarConditions
from stokes_gen._flow.boundaries.slip import slip_nodes, with_axis
from stokes_gen._flow.boundaries.solids import Interfaces
from stokes_gen._flow.boundaries.turbulent import Surroundings
from stokes_gen._flow.boundaries.walls import facet_notices, is_wall
from stokes_gen._flow.case.averaged import free_level
from stokes_gen._flow.case.fields import Callback
from stokes_gen._flow.case.formula import SHEAR_RATE
from stokes_gen._flow.case.geometry import check_dimension
from stokes_gen._flow.case.model import NU_TILDE, Case
from stokes_gen._operator.distance import WallDistance
from stokes_gen._operator.faces import Face
from stokes_gen._operator.pieces import Pieces
from stokes_gen._operator.spaces import Indices, Reals, images_of, node_positions, touched
from stokes_gen._operator.terms.viscous import Stress

_TRIAL_TIMES = 33
"""So many times cost little, and show most formulas that fail later in a run."""


class Conditions:
    """What a scheme needs of a case, in the case's own units.

    Construction and all methods are collective, and raise InputError on all ranks. Construction
    tries the formulas at times from 0 to the end, and leaves the boundary values at t = 0.

    Where conditions meet at a node, a wall wins, then a flow rate, then the velocity that comes
    first in the case, with ``default`` last, and then slip.

    Attributes:
        boundaries: This rank's facets of each entry of the case's ``boundaries``.
        objects: The condition of each.
        bcs: The velocity's Dirichlet conditions, whose values ``update`` sets.
        moving: Whether those values depend on t.
        changing: Whether they or the loads do.
        foreseeable: Whether they do so by formulas alone, which may be tried at any time.
        trial_times: The times from 0 on at which they have been tried.
        loads: The body force and the loads on open boundaries.
        circuits: Those behind the resistance and Windkessel outlets, if there are any.
        porous: The walls along which a porous medium slips, if there are any.
        slipping: This rank's facets of those and of the slip boundaries.
        axis: That of an axisymmetric flow, or None.
        slip: The slipping nodes and those on the axis, or None if there can be none.
        stress: The viscous form: "gradient", whose natural condition is that of an outflow, unless
            a boundary has a traction, a curved one slips, or the coefficients are fields.
        outflow: With the symmetric form, the outlets, whose condition needs a term; else None.
        distance: That from the walls, if a model of turbulence needs it.
        scalars: The conditions of each scalar.
        levels: A usual value of each. ``loads`` has the force at these.
        assignment: Which facets each name stands for.
        open_faces: This rank's facets of each outflow or pressure boundary.
        seen_from: The turning frame, if the velocities here are relative to it; see ``turning``.
        enclosed: Whether the flux through every boundary is given.
        positions: Those of the local velocity nodes.
        kept: What flows on the same set-up have already made.
        pieces: Those of the mesh, if it has solids.
        interfaces: Likewise.
        notices: What the user should know.
    """

    def __init__(
        self,
        case: Case,
        domain: Domain,
        V: fem.FunctionSpace,
        assignment: Assignment | None = None,
        kept: Kept | None = None,
    ) -> None:
        self._case, self._V, self.comm, self._dim = case, V, V.mesh.comm, V.dofmap.bs
        self.kept = kept or Kept(keeps=False)
        check_dimension(case, V.mesh.topology.dim)
        self.assignment = assignment or Assignment(case, domain)
        self.boundaries, self._parts = self.assignment.named, self.assignment.parts
        for name in case.forces:
            self.outer_facets(name)
        self.objects: dict[str, kinds.Boundary] = {}
        for label, facets in self._parts.items():
            kind, value = case.boundaries[label].kind, case.boundaries[label].value
            self.objects[label] = KINDS[kind](
                value, self.kept(("part", label), partial(Face, V, facets))
            )
            end = {"end": case.time.end} if case.time else {}
            self.objects[label].options = {**case.boundaries[label].options, **end}
            if self.objects[label].state and case.time is None:
                raise InputError(f"{self._key(label)}: {kind} needs a flow in time. Set time.end.")
        self.seen_from = turning.tiled_frame(case.rotation, V.mesh)
        if case.rotation:
            turning.check_axis(case.rotation, V.mesh)
            turning.prepare(self.objects, case.rotation, bool(self.seen_from), case.source)
        self._x = self.positions = self.kept("positions", lambda: node_positions(V))
        self._owned = V.dofmap.index_map.size_local

        self.pieces: Pieces | None = None
        self.interfaces: Interfaces | None = None
        if case.solids:
            solid, inner = self.assignment.solid, self.assignment.interfaces
            self.pieces = self.kept("pieces", lambda: Pieces(V, solid))
            self.interfaces = self.kept("interfaces", lambda: Interfaces(V, inner, self._x))
        self.porous = self._porous_walls(domain)
        self.slipping = around = self._facets(list(self._of(kinds.Slip)))
        if self.porous:
            self.slipping, around = (np.union1d(around, each) for each in self.porous[:2])
        self.slip = (
            slip_nodes(self.face_of(around)) if self.porous or self._of(kinds.Slip) else None
        )
        # Every wall is curved around the axis, which a swirl feels.
        curved = self.slip is not None and (self.slip.leaks is not None or case.swirl)
        self.axis = Axis(V) if case.axisymmetric else None
        self.slip = self.axis.constrain(self.slip) if self.axis else self.slip
        self.slip = with_axis(self.slip, V)
        self._choose_times()
        self.distance = self._wall_distance() if case.averaged else None
        self._give_velocities()
        opened = self._of(kinds.Open)  # type: ignore[type-abstract]
        outlets = [label for label, each in opened.items() if each.outlet]
        self.open_faces, self.enclosed = [self._parts[label] for label in outlets], not opened
        symmetric = len(outlets) < len(opened) or case.varying or curved
        self.stress: Stress = "symmetric" if symmetric else "gradient"
        self.outflow = self.face_of(self._facets(outlets)) if symmetric and outlets else None
        asked = self.objects if case.solids and case.scalars else {}
        inlets = self._facets([n for n, each in asked.items() if lets_in(each, self.trial_times)])
        given = domain, self.assignment, V, self._x, self.interfaces, inlets
        self.scalars = {name: ScalarConditions(case, name, *given) for name in case.scalars}
        if self.distance:
            self._hold_eddies(self.distance)
        self.levels = {name: each.level for name, each in self.scalars.items()}
        x, force = self._x[: self._owned], case.force and case.force.given(self.levels)
        self.loads = Loads(force, V, opened, x, self.kept("centroid", self._centroid))
        # A disturbance that varies around the axis has no net outflow, which a circuit would feel.
        lumped = {} if case.wavenumber else self._of(kinds.Resistance)
        self.circuits = Circuits(lumped, len(lumped) == len(opened)) if lumped else None
        usual = self.levels | {SHEAR_RATE: 1.0}
        self._watched = [
            each.given(usual).at(x, 1, finite=False) for each in case.volume_fields if each.moves
        ]
        self._balances = balances(case.source, self.objects, self.pieces)
        self.notices = [*self.assignment.notices]
        self.notices += (
            facet_notices(self.face_of(self._facets(self.walls))) if self.distance else []
        )
        self._try_out()

    @cached_property
    def walls(self) -> list[str]:
        """The labels of the boundaries that the fluid sticks to, and never passes."""
        return [label for label, each in self.objects.items() if is_wall(each, self.trial_times)]

    def facets(self, name: str, key: str = "forces") -> Indices:
        """Return this rank's facets of any boundary that the case could name."""
        return self.assignment.facets(name, key)

    def outer_facets(self, name: str, key: str = "forces") -> Indices:
        """Return the same, but none for a periodic face, which is no boundary of the fluid."""
        return np.zeros(0, np.int32) if self.assignment.seam(name) else self.facets(name, key)

    def face(self, name: str, key: str = "forces") -> Face:
        """Return that of any boundary or periodic face."""
        seam = self.assignment.seam(name)
        return self.face_of(self.assignment.seams[seam] if seam else self.facets(name, key))

    def face_of(self, facets: Indices) -> Face:
        """Return that of any facets. This is not collective."""
        return self.kept((facets.shape, facets.tobytes()), lambda: Face(self._V, facets))

    def update(self, t: float) -> None:
        """Set the given velocities to their values at time t."""
        if self.moving:
            self._set_velocities(t)

    def values(self, t: float) -> list[Reals]:
        """Return the owned given velocities, forces and surface loads, and all other data."""
        self.update(t)
        loads, none = self.loads.at(t, anew=True), np.zeros(0)
        g = self._g.x.array[self._rows] if self.moving else none
        force = loads.force if self.loads.force_moves and loads.force is not None else none
        surface = none if loads.surface is None else loads.surface
        with together(self.comm) if self._watched or self.scalars else nullcontext():
            others = [np.nan_to_num(each(t), posinf=0, neginf=0).ravel() for each in self._watched]
            others += [each for scalar in self.scalars.values() for each in scalar.values(t)]
        return [g, force, surface, loads.reference * (self.comm.rank == 0), *others]

    def accept(self, t: float, u: Reals) -> None:
        """Tell every boundary of a finished step, given its owned velocities."""
        for boundary in self.objects.values():
            boundary.accept(t, u)

    def state(self) -> dict[str, Reals]:
        """Return the boundaries' own numbers, by their names in a checkpoint."""
        states = ((label.casefold(), each.state) for label, each in self.objects.items())
        return {
            f"boundaries/{at}/{key}": np.array(state[key]) for at, state in states for key in state
        }

    def restore(self, numbers: Mapping[str, Reals]) -> None:
        """Take up a checkpoint's ``state``. A boundary that it does not know starts afresh."""
        for label, boundary in self.objects.items():
            for key, initial in boundary.state.items():
                boundary.state[key] = float(
                    numbers.get(f"boundaries/{label.casefold()}/{key}", initial)
                )

    def initial(self) -> Reals:
        """Return the owned initial velocities as the case gives them, also on the boundary."""
        if self._case.initial is None:
            return np.zeros(self._owned * self._dim)
        with together(self.comm):
            given = self._case.initial.at(x := self._x[: self._owned], self._dim)(0.0)
            return (given - self.seen_from.at(x)(0.0) if self.seen_from else given).ravel()

    def _centroid(self) -> Reals:
        """Return the centre of the volume, from the boundary by the divergence theorem."""
        origin = self._x[0] if len(self._x) else np.zeros(self._dim)
        origin, sums = self.comm.bcast(origin), np.zeros((2, self._dim))
        solid = self.assignment.solid
        seams = [Face(self._V, at[~solid[at[:, 0]]]) for at in self.assignment.seams.values()]
        for face in [*(each.face for each in self.objects.values()), *seams]:
            x, areas = face.points - origin, face.normals * face.weights[..., None]
            if self.axis:  # Only along the axis is the weight 2πy constant.
                slices = x[..., :1] * areas[..., :1] * np.ones(self._dim)
                x[..., 0] /= 2
                sums += slices.sum(axis=(0, 1)), (x * slices).sum(axis=(0, 1))
            else:
                sums += (x * areas).sum(axis=(0, 1)), (x**2 / 2 * areas).sum(axis=(0, 1))
        volumes, moments = self.comm.allreduce(sums)
        return np.asarray(origin + moments / volumes)

    def _of[T](self, family: type[T]) -> dict[str, T]:
        """Return the boundaries of one family by their labels, the strongest first."""
        rank = list(KINDS.values()).index
        ordered = sorted(self.objects.items(), key=lambda item: rank(type(item[1])))
        return {label: each for label, each in ordered if isinstance(each, family)}

    def _facets(self, labels: list[str]) -> Indices:
        return np.sort(np.concatenate([np.zeros(0, np.int32), *(self._parts[n] for n in labels)]))

    def _key(self, label: str) -> str:
        return f"{self._case.source}: boundaries.{label}"

    def _porous_walls(self, domain: Domain) -> PorousWalls | None:
        case, given = self._case, self._case.permeability
        if not given or case.stabilisation == "none" or given.moves or given.variables - set("xyz"):
            return None
        walls = [label for label, each in self.objects.items() if type(each) is kinds.Wall]
        return porous_walls(given, domain, self._V, self._facets(walls))

    def _wall_distance(self) -> WallDistance:
        """Return it, and tell the inlets of it."""
        case, find = self._case, partial(WallDistance, self._V, self._facets(self.walls))
        distance: WallDistance = self.kept(f"distance from {self.walls}", find)
        for each in self._of(kinds.FlowRate).values():
            each.surroundings = Surroundings(
                distance.nodal, case.mu / case.rho, free_level(case), self.trial_times
            )
        return distance

    def _hold_eddies(self, distance: WallDistance) -> None:
        """Give ñ its developed values on inlets with a flow rate, and zero where no fluid moves."""
        own, still = self.scalars[NU_TILDE], distance.on_walls
        for each in self._of(kinds.FlowRate).values():
            own.hold(*each.eddies)
        if self.pieces:
            still = still | (self.pieces.of_nodes(self._V) == self.pieces.count)
        own.hold(np.flatnonzero(still).astype(np.int32), np.zeros(still.sum()))

    def _give_velocities(self) -> None:
        on = {label: touched(self._V, each.face.nodes) for label, each in self.objects.items()}
        if self.porous:  # Where a velocity is given beside it, the wall still wins.
            given = self._of(kinds.Wall)
            others = [on[label] for label, each in given.items() if type(each) is not kinds.Wall]
            slipping = ~np.any([~self.porous.nodes, *others], axis=0)
            on |= {label: on[label] & ~slipping for label in given}
        holding = on.keys() - self._of(kinds.Slip)
        self._g, self._given = fem.Function(self._V), self._of(kinds.Wall)
        self.moving = any(each.moves for each in self._given.values())
        taken = np.zeros(len(self._x), bool)
        for label, boundary in self._given.items():
            nodes = np.flatnonzero(on[label] & ~taken).astype(np.int32)
            held = np.any([np.zeros_like(taken), *(on[n] for n in holding if n != label)], axis=0)
            boundary.place(nodes, self._x[nodes], held, self.slip)
            taken |= on[label]
        if self.pieces:
            taken |= self.pieces.of_nodes(self._V) == self.pieces.count
        shared = taken[: self._g.x.array.size // self._dim]
        self.bcs = [fem.dirichletbc(self._g, np.flatnonzero(shared).astype(np.int32))]
        self._rows = np.flatnonzero(taken[: self._owned].repeat(self._dim))

    def _set_velocities(self, t: float) -> list[float]:
        """Set the boundary values, and return their net outflow from each enclosed piece."""
        g, images = self._g.x.array, images_of(self._V)
        rows = np.zeros(self._x.shape) if images else g.reshape(-1, self._dim)
        with together(self.comm):
            for boundary in self._given.values():
                boundary.set_velocity(t, rows)
        if images:
            g[:] = rows[: images.first].ravel()
            turning.check_sector(self._case.source, self.comm, rows, images, self._x)
        if self.axis:
            self.axis.regularise(g.reshape(-1, self._dim))
        return [each.check(t, g) for each in self._balances]

    def _choose_times(self) -> None:
        case = self._case
        moving = [part for field in case.data for part in field.parts if part.moves]
        times, self.changing = [0.0], bool(moving)
        # A caller's function may keep state, such as a controller's: it never sees the future.
        self.foreseeable = self.changing and not any(isinstance(part, Callback) for part in moving)
        if case.time and self.foreseeable:
            times = np.linspace(0, case.time.end, _TRIAL_TIMES).tolist()
        self.trial_times = times

    def _try_out(self) -> None:
        """Refuse now what would otherwise end the run later."""
        case, times = self._case, self.trial_times
        for balance in self._balances:
            balance.survey(times if self.moving else [0.0])
        nets, inlets = [], Inlets(self._of(kinds.Velocity))
        for t in [*times[1:], 0.0]:
            if self.moving or t == 0:
                nets.append(self._set_velocities(t))
                inlets.compare(t, self._g.x.array)
            self.loads.at(t)
            with together(self.comm):
                for scalar in self.scalars.values():
                    scalar.values(t)
        self.initial()
        self.notices += [f"{n} {each}" for n, own in self.objects.items() for each in own.notices]
        self.notices += inlets.notices() + ([] if case.buoyant else self.loads.notices())
        for balance, own in zip(self._balances, zip(*nets, strict=True), strict=True):
            self.notices += balance.notices(max(own, key=abs))
