"""Which facets of the mesh each name in a case stands for."""

from collections.abc import Callable, Collection
from typing import Any

import numpy as np
from dolfinx.mesh import entities_to_geometry

from mesh_gen import Domain, MeshError
from stokes_gen._common.errors import InputError
from stokes_gen._common.kept import Kept
from stokes_gen._common.ranks import together
from stokes_gen._common.text import counted, extent, suggestion
from stokes_gen._flow.boundaries import KINDS
from stokes_gen._flow.boundaries.axis import axis_facets, geometry_for
from stokes_gen._flow.boundaries.solids import Solids
from stokes_gen._flow.case.formula import Formula
from stokes_gen._flow.case.model import SOLIDS, Case, Condition
from stokes_gen._flow.case.vocabulary import TAKES
from stokes_gen._operator.faces import cells_and_sides
from stokes_gen._operator.geometry import with_geometry
from stokes_gen._operator.spaces import Indices, periods

_NEAR = 1e-3
"""In ``where``, positions count as equal within this share of the shortest boundary edge."""
_ROUNDING = 4e-16
"""The same for < and >, as a share of the largest coordinate."""

_MOST_NAMED = 10
"""A message names so many groups without a condition, and counts the rest."""


def with_thin_walls(case: Case, domain: Domain) -> Domain:
    """Return the domain, cut open around solids and along boundaries inside it. Collective."""
    try:
        for name in case.solids:
            domain.region(name)
    except MeshError as error:
        raise InputError(f"{case.source}: solids: {error}") from None
    thin = [label for label in case.boundaries if domain.inside(label)]
    for label in thin:
        if not KINDS[kind := case.boundaries[label].kind].two_sided:
            beside = "fluid or a solid" if case.solids else "fluid"
            raise InputError(
                f"{case.source}: boundaries.{label}: this group has "
                f"{counted(domain.inside(label), 'facet')} with {beside} on both sides. A thin "
                f"wall takes wall, slip or a velocity, but no {kind}."
            )
    try:
        return domain.cut(thin, case.solids)
    except MeshError as error:
        key = "solids" if case.solids else "boundaries"
        raise InputError(f"{case.source}: {key}: {error}") from None


class Assignment:
    """Gives every exterior facet exactly one condition, or says why not. Collective.

    All facets are this rank's, in the numbering of ``mesh``. The labels are the same on all ranks.

    Attributes:
        mesh: The domain's, with the case's periodic faces glued together.
        seams: The cell and the side of each facet of those faces, by their names.
        exterior: All other facets of the boundary. An axisymmetric flow's axis is none.
        notices: What the user should know.
        named: The facets of each entry of the case's ``boundaries``. Entries with equal
            conditions may overlap. A ``default`` with nothing left to cover is absent.
        parts: The same, with each facet under one label only.
        solid: Whether each owned cell is. ``named`` and ``parts`` have only the fluid's facets.
        interfaces: Both sides of the faces at which a solid touches the fluid or another solid.
        far: The solid's side of those, or that of the solid which the case names later.
        kept: What depends only on how the cells are joined, and so outlasts a motion of the nodes.
    """

    def __init__(self, case: Case, domain: Domain) -> None:
        self._case, self._domain, self._comm = case, domain, domain.mesh.comm
        self._chosen = {name.casefold(): self._select(name, c) for name, c in case.where.items()}
        self.named: dict[str, Indices] = {}
        self.parts: dict[str, Indices] = {}
        self.notices: list[str] = []
        self.kept = Kept()
        self._glue()
        self._solids = solids = Solids(case, domain)
        self.solid, self._rest = solids.bodies > 0, np.setdiff1d(self._open, solids.dry)
        self.interfaces, self.far = map(self._renumbered, (solids.interfaces, solids.far))

        default = next((label for label in case.boundaries if label.casefold() == "default"), None)
        for label in sorted(case.boundaries, key=self._precedence):
            if label != default and not self._is_axis(label):
                self._assign(label)
        if self._count(self._rest):
            if default is None:
                self._refuse_uncovered()
            else:
                self.named[default] = self.parts[default] = self._rest
        self.exterior = self._renumbered(self._open)
        for facets in (self.named, self.parts):
            facets.update({label: self._renumbered(each) for label, each in facets.items()})

    def facets(self, name: str, key: str) -> Indices:
        """Return the fluid's facets of a mesh's group, of an entry of ``where``, or the like."""
        # A turning wall gets a torque unasked, even if no fluid touches it.
        return self._renumbered(self._wet(name, key, needed=name not in self._case.turning_walls))

    def sides(self, name: str, key: str) -> Indices:
        """Return the solids' facets too, but only one side of an interface."""
        return np.setdiff1d(self._renumbered(self._find(name, key)), self.far)

    def cells(self, name: str) -> Indices | None:
        """Return the owned cells of a region, or of all solids; None for any other name."""
        if self._is_wetted(name):
            return np.flatnonzero(self.solid).astype(np.int32)
        try:
            return None if name.casefold() in self._chosen else self._domain.region(name)
        except MeshError:
            return None

    def is_group(self, name: str) -> bool:
        """Return whether the mesh has a boundary of this name or number."""
        names = (n for group in self._domain.boundaries for n in (group.name, group.number) if n)
        return name.casefold() in (str(each).casefold() for each in names)

    def seam(self, name: str) -> str | None:
        """Return a periodic face's key in ``seams``, or None for any other name."""
        return next((each for each in self.seams if each.casefold() == name.casefold()), None)

    def share(self, labels: Collection[str], key: str, flows: bool = False) -> dict[str, Indices]:
        """Return the facets of some names that must not overlap; ``default`` has the rest.

        Args:
            flows: Whether they are the flow's own entries, which may overlap as they do there.
        """
        rest, parts = self._open, {}
        labels = sorted(labels, key=self._precedence) if flows else labels
        for label in sorted(labels, key=lambda label: label.casefold() == "default"):
            facets = np.setdiff1d(rest, self._solids.interfaces)
            if label.casefold() != "default":
                facets = self._find(label, f"{key}.{label}")
                self._refuse_interior(label, f"{key}.{label}")
            facets = np.intersect1d(facets, rest) if flows else facets
            if self._count(shared := np.setdiff1d(facets, rest)):
                raise InputError(
                    f"{self._case.source}: {key}: {label} and an earlier entry give conditions to "
                    f"the same {self._describe(shared)}. Keep one of the two."
                )
            parts[label], rest = self._renumbered(facets), np.setdiff1d(rest, facets)
        return parts

    def _glue(self) -> None:
        domain, source = self._domain, self._case.source
        self.mesh, self._open, pairs = domain.mesh, domain.exterior.facets, {}
        self.seams: dict[str, Indices] = {}
        geometry, self._axis = geometry_for(self._case, domain.mesh), self._open[:0]
        if geometry.revolved:
            self._axis = axis_facets(domain.mesh, self._open)
            self._open = np.setdiff1d(self._open, self._axis)
        for pair in self._case.periodic:
            faces = []
            for name in pair:
                faces.append(self._find(name, "periodic"))
                self._open = np.setdiff1d(self._open, faces[-1])
                self.seams[name] = cells_and_sides(domain.mesh, faces[-1])
            pairs[f"{source}: periodic: {pair[0]} and {pair[1]}"] = faces[0], faces[1]
        if pairs:
            from stokes_gen._operator.periodic import glue

            self.mesh = glue(domain.mesh, pairs)
            cells_and_sides(self.mesh)  # This makes its facets, for which all ranks must meet.
        self.mesh, shifts = with_geometry(self.mesh, geometry), periods(self.mesh)
        if geometry.revolved and (abs(shifts[:, 1]) > _NEAR * abs(shifts[:, 0])).any():
            raise InputError(f"{source}: periodic: an axisymmetric flow repeats only along x")

    def _is_axis(self, label: str) -> bool:
        """Return whether an entry says no more than that the fluid slips along the axis."""
        if not self._case.axisymmetric or self._case.boundaries[label].kind != "slip":
            return False
        if only := self._only_axis(self._look_up(label, f"boundaries.{label}")):
            self.notices.append(f"boundaries.{label} is ignored, since the axis needs no condition")
        return only

    def _only_axis(self, facets: Indices) -> bool:
        return bool(self._count(facets)) and not self._count(np.setdiff1d(facets, self._axis))

    def _renumbered(self, facets: Indices) -> Indices:
        if not self.seams:
            return facets
        d, (cells, sides) = self.mesh.topology.dim, cells_and_sides(self._domain.mesh, facets).T
        return np.sort(self.mesh.topology.connectivity(d, d - 1).array[cells * (d + 1) + sides])

    def _find(self, name: str, key: str) -> Indices:
        """Return a name's facets in the domain's numbering, unless they are glued."""
        facets = self._look_up(name, key)
        if self._case.axisymmetric:
            if self._only_axis(facets):
                raise InputError(
                    f"{self._case.source}: {key}: {name} lies on the axis, which is no boundary of "
                    "the body and needs no condition. Leave it out."
                )
            facets = np.setdiff1d(facets, self._axis)
        if self.seams and self._count(glued := np.setdiff1d(facets, self._open)):
            raise InputError(
                f"{self._case.source}: {key}: {name} has {self._describe(glued)} that are periodic "
                "already, and so are no boundary"
            )
        return facets

    def _look_up(self, name: str, key: str) -> Indices:
        if name.casefold() == "default" and key == "periodic":
            raise InputError(f"{self._case.source}: periodic: default cannot be a periodic face")
        if name.casefold() in self._chosen:
            return self._chosen[name.casefold()]
        entries = [*self.named, *self._case.turning_walls]  # Those get a torque, even if empty.
        if name.casefold() == "default" and any(n.casefold() == "default" for n in entries):
            return self._rest
        try:
            facets = self._domain.boundary(name).facets
        except MeshError as error:
            if (around := self._around_solids(name)) is not None:
                return around
            problem = str(error)
            if self._case.where:
                problem += f" The case adds names under where. {suggestion(name, self._case.where)}"
            elif not self._domain.boundaries:
                problem += f" {_HOW_TO_CHOOSE}"
            raise InputError(f"{self._case.source}: {key}: {problem}") from None
        if self._is_wetted(name):
            raise InputError(
                f"{self._case.source}: solids: the mesh has a boundary called {name}, but that "
                "name stands for all faces between the fluid and the solids. Rename the group."
            )
        return facets

    def _is_wetted(self, name: str) -> bool:
        return bool(self._case.solids) and name.casefold() == SOLIDS

    def _precedence(self, label: str) -> int:
        """Return 1 for a turning solid, and 2 for all solids. They take what others leave."""
        turns = label in self._case.solids and label in self._case.turning_walls
        return 1 if turns else 2 * self._is_wetted(label)

    def _around_solids(self, name: str) -> Indices | None:
        """Return both sides of the faces at which the fluid touches a named solid, or any."""
        names = [SOLIDS, *map(str.casefold, self._case.solids)]
        if not (self._case.solids and name.casefold() in names):
            return None
        return self._solids.wetted(names.index(name.casefold()) or None)

    def _wet(self, name: str, key: str, needed: bool = True) -> Indices:
        """Return those of a name's facets that are the fluid's."""
        facets = self._find(name, key)
        if not self._case.solids:
            return facets
        wet = np.setdiff1d(facets, self._solids.dry)
        if needed and not self._count(wet):
            raise InputError(f"{self._case.source}: {key}: no fluid touches {name}")
        return wet

    def _assign(self, label: str) -> None:
        kind, key = self._case.boundaries[label].kind, f"boundaries.{label}"
        facets = self._wet(label, key, needed=kind not in ("wall", "turning_wall", "slip"))
        if self._precedence(label):
            facets = np.intersect1d(facets, self._rest)
        if self._case.solids and not self._count(facets):
            return
        if not KINDS[kind].two_sided and self._count(
            np.intersect1d(facets, self._solids.interfaces)
        ):
            raise InputError(
                f"{self._case.source}: {key}: a solid's face takes wall, slip or a velocity, but "
                f"no {kind}"
            )
        self._add(label, facets)

    def _add(self, label: str, facets: Indices) -> None:
        conditions = self._case.boundaries
        if self._count(np.setdiff1d(facets, self._rest)):
            for other, theirs in self.named.items():
                shared = np.intersect1d(facets, theirs)
                if not _agree(conditions[label], conditions[other]) and self._count(shared):
                    raise InputError(
                        f"{self._case.source}: boundaries: {other} and {label} give conflicting "
                        f"conditions to the same {self._describe(shared)}. Keep one of the two."
                    )
        self.named[label], self.parts[label] = facets, np.intersect1d(facets, self._rest)
        self._rest = np.setdiff1d(self._rest, facets)

    def _select(self, name: str, condition: Formula | Callable[..., Any]) -> Indices:
        """Return the exterior facets at all of whose corners a condition holds."""
        key = f"{self._case.source}: where.{name}"
        if self.is_group(name):
            raise InputError(f"{key}: the mesh already has a boundary of this name")
        mesh, exterior = self._domain.mesh, self._domain.exterior.facets
        d = mesh.topology.dim
        corners = mesh.geometry.x[entities_to_geometry(mesh, d - 1, exterior)[:, :d]]
        edges = np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2)
        distance = _NEAR * min(self._comm.allgather(edges.min(initial=np.inf)))
        x = corners.reshape(-1, 3).T
        noise = _ROUNDING * max(self._comm.allgather(abs(x).max(initial=0)))
        with together(self._comm):
            if isinstance(condition, Formula):
                holds = condition.holds(x, distance, noise)
            else:
                holds = condition(x)
            if np.shape(holds) != x.shape[1:]:
                raise InputError(
                    f"{key}: the function must return n truth values for (3, n) points"
                )
        facets = exterior[np.reshape(holds, corners.shape[:2]).all(axis=1)]
        if not self._count(facets):
            raise InputError(
                f"{key}: this holds on none of the boundary's {self._describe(exterior)}. "
                "It must hold at every corner of a facet."
            )
        return facets

    def _refuse_interior(self, label: str, key: str) -> None:
        if label.casefold() in self._chosen or not self._domain.inside(label):
            return
        if inside := self._domain.boundary(label).interior:
            if self._case.solids:
                raise InputError(
                    f"{self._case.source}: {key}: this group has {counted(inside, 'facet')} inside "
                    "the fluid or inside one solid. Name each of two solids that touch under "
                    "solids, or a thin wall under the flow's boundaries."
                )
            raise InputError(
                f"{self._case.source}: {key}: this group has "
                f"{counted(inside, 'facet')} with fluid on both sides, which are no boundary. "
                "Make them a thin wall under the flow's boundaries, or take them out of the group."
            )

    def _refuse_uncovered(self) -> None:
        missing, untagged = [], np.intersect1d(self._rest, self._domain.untagged.facets)
        for group in self._domain.boundaries:
            if self._count(left := np.intersect1d(group.facets, self._rest)):
                missing.append(str(self._domain.part(left, group.label)))
        if len(missing) > _MOST_NAMED:
            missing[_MOST_NAMED:] = [f"{len(missing) - _MOST_NAMED} more groups"]
        advice = "Add one for each, or a default for the rest, such as 'default: wall'."
        if self._count(untagged):
            missing.append(f"the untagged {self._describe(untagged)}")
            advice = f"Add a default for the rest, such as 'default: wall'. {_HOW_TO_CHOOSE}"
        raise InputError(
            f"{self._case.source}: boundaries: no condition for {'; '.join(missing)}. {advice}"
        )

    def _count(self, facets: Indices) -> int:
        return int(self._comm.allreduce(len(facets)))

    def _describe(self, facets: Indices) -> str:
        part = self._domain.part(facets)
        return f"{counted(part.count, 'facet')} in {extent(part.box)}"


_HOW_TO_CHOOSE = "A part can be named by its position, as in 'where: {outlet: x == 2}'."


def _agree(first: Condition, second: Condition) -> bool:
    """Return whether two conditions may share a facet. Totals, such as flow rates, never may."""

    def meaning(condition: Condition) -> tuple[Any, ...]:
        parts = condition.value.parts if condition.value else ()
        return condition.kind, condition.options, [getattr(part, "program", part) for part in parts]

    return TAKES[first.kind] not in ("total", "number", "circuit") and meaning(first) == meaning(
        second
    )
