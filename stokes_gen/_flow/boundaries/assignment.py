"""Which facets of the mesh each name in a case stands for."""

from collections.abc import Callable
from typing import Any

import numpy as np
from dolfinx.mesh import entities_to_geometry

from mesh_gen import Domain, MeshError
from stokes_gen._common.errors import InputError
from stokes_gen._common.ranks import together
from stokes_gen._common.text import counted, extent, suggestion
from stokes_gen._flow.boundaries import KINDS
from stokes_gen._flow.case.formula import Formula
from stokes_gen._flow.case.model import Case, Condition
from stokes_gen._operator.spaces import Indices

_NEAR = 1e-3
"""In ``where``, positions count as equal within this share of the shortest boundary edge."""
_ROUNDING = 4e-16
"""The same for < and >, as a share of the largest coordinate."""


class Assignment:
    """Gives every exterior facet exactly one condition, or says why not. Collective.

    All facets are this rank's; the labels are the same on all ranks.

    Attributes:
        named: The facets of each entry of the case's ``boundaries``. Entries with equal
            conditions may overlap. A ``default`` with nothing left to cover is absent.
        parts: The same, with each facet under one label only.
    """

    def __init__(self, case: Case, domain: Domain) -> None:
        self._case, self._domain, self._comm = case, domain, domain.mesh.comm
        self._chosen = {name.casefold(): self._select(name, c) for name, c in case.where.items()}
        self._rest = domain.exterior.facets
        self.named: dict[str, Indices] = {}
        self.parts: dict[str, Indices] = {}

        default = next((label for label in case.boundaries if label.casefold() == "default"), None)
        for label in case.boundaries:
            if label != default:
                self._add(label, self.facets(label, f"boundaries.{label}"))
                self._refuse_interior(label)
        if self._count(self._rest):
            if default is None:
                self._refuse_uncovered()
            else:
                self.named[default] = self.parts[default] = self._rest

    def facets(self, name: str, key: str) -> Indices:
        """Return the facets of a mesh's group, of an entry of ``where``, or of ``default``."""
        if name.casefold() in self._chosen:
            return self._chosen[name.casefold()]
        if name.casefold() == "default" and any(n.casefold() == "default" for n in self.named):
            return self._rest
        try:
            return self._domain.boundary(name).facets
        except MeshError as error:
            problem = str(error)
            if self._case.where:
                problem += f" The case adds names under where. {suggestion(name, self._case.where)}"
            elif not self._domain.boundaries:
                problem += f" {_HOW_TO_CHOOSE}"
            raise InputError(f"{self._case.source}: {key}: {problem}") from None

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
        groups = self._domain.boundaries
        if name.casefold() in [str(n).casefold() for g in groups for n in (g.name, g.number) if n]:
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

    def _refuse_interior(self, label: str) -> None:
        if label.casefold() in self._chosen:
            return
        if inside := self._domain.boundary(label).interior:
            raise InputError(
                f"{self._case.source}: boundaries.{label}: this group has "
                f"{counted(inside, 'facet')} with fluid on both sides, where a condition cannot "
                "hold. Give a thin wall a thickness, leave out a solid with mesh.regions, or take "
                "those facets out of the group."
            )

    def _refuse_uncovered(self) -> None:
        missing, untagged = [], np.intersect1d(self._rest, self._domain.untagged.facets)
        for group in self._domain.boundaries:
            if self._count(left := np.intersect1d(group.facets, self._rest)):
                missing.append(str(self._domain.part(left, group.label)))
        missing[10:] = [f"{len(missing) - 10} more groups"] if len(missing) > 10 else []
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
        return condition.kind, [getattr(part, "program", part) for part in parts]

    return KINDS[first.kind].takes != "total" and meaning(first) == meaning(second)
