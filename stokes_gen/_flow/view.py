"""A flow's state as DOLFINx functions on the user's own mesh, which is never glued."""

from typing import NamedTuple

import numpy as np
from dolfinx import fem
from dolfinx.mesh import Mesh

from stokes_gen._flow.measurements.averages import Averages
from stokes_gen._flow.measurements.y_plus import Y_PLUS, YPlus
from stokes_gen._flow.physics.equations import Equations
from stokes_gen._flow.physics.state import State
from stokes_gen._operator.geometry import with_geometry
from stokes_gen._operator.spaces import Reals, node_positions, set_owned, taylor_hood, with_ghosts

RELATIVE = "relative_velocity"
"""The field that an observer in the turning frame sees, in the standing regions too."""

IN_SOLID = "in_solid"
"""The name of the further field that is 1 in solids and 0 in the fluid."""


class Functions(NamedTuple):
    """The velocity, the pressure, and the further fields by their names.

    Those are the scalars, a viscosity that varies, an eddy viscosity and y⁺, ``RELATIVE``, and
    those of ``measurements.averages``.
    """

    u: fem.Function
    p: fem.Function
    others: dict[str, fem.Function]


class View:
    """Construction and ``show`` are collective.

    Attributes:
        functions: Those that ``show`` fills.
    """

    def __init__(
        self,
        equations: Equations,
        mesh: Mesh,
        element: str,
        names: list[str],
        derived: Averages,
        y_plus: YPlus | None,
    ) -> None:
        self._equations, self._y_plus, system = equations, y_plus, equations.system
        V, Q = system.V, system.Q
        if system.mesh.topology is not mesh.topology:
            V, Q = taylor_hood(with_geometry(mesh, system.geometry), element)
        self._names, self._derived, spaces = names, derived, {"velocities": V, "pressures": Q}
        kinds = dict.fromkeys(names, "scalars") | derived.kinds
        kinds |= {RELATIVE: "velocities"} if equations.frame else {}
        kinds |= {Y_PLUS: "scalars"} if y_plus else {}
        if "scalars" in kinds.values():
            spaces["scalars"] = fem.functionspace(mesh, V.ufl_element().sub_elements[0])
        others = {name: fem.Function(spaces[kind], name=name) for name, kind in kinds.items()}
        u, p = fem.Function(V, name="velocity"), fem.Function(Q, name="pressure")
        if pieces := system.pieces:
            others[IN_SOLID] = fem.Function(spaces["pressures"], name=IN_SOLID)
            solid = pieces.of_nodes(system.Q)[: system.n_p] == pieces.count
            fill(others[IN_SOLID], system.Q, 1.0 * solid)
        self.functions = Functions(u, p, others)

    def show(self, state: State) -> None:
        """Fill the functions."""
        equations, system, (u, p, others) = self._equations, self._equations.system, self.functions
        velocity, above = system.split(state.x)
        if equations.frame:
            velocity, relative = equations.frame.shown(state.t, velocity)
        fill(u, system.V, velocity)
        fill(p, system.Q, above + equations.reference_pressure(state.reference))
        rows = list(equations.scalars.shown(state.scalars)) if equations.scalars else []
        if equations.case.viscosity:
            coefficients = equations.coefficients_of(state)
            means = system.sizes.means(system.V, np.log(system.cell_coefficients(coefficients)[0]))
            rows.append(coefficients.mu * np.exp(means[:, 0]))
        if equations.eddies:
            eddy = system.points.at_nodes(equations.eddy_viscosity(state, system.points))
            rows.append(np.maximum(eddy, 0))
        values = dict(zip(self._names, rows, strict=True)) | self._derived.fields(state.t)
        if self._y_plus:
            values[Y_PLUS] = self._y_plus.field(state)
        if equations.frame:
            values[RELATIVE] = relative
        for name, row in values.items():
            space = system.Q if self._derived.kinds.get(name) == "pressures" else system.V
            fill(others[name], space, row)
        if rotation := equations.data.seen_from:
            carried = rotation.at(node_positions(u.function_space))(state.t).ravel()
            for each in filter(None, (u, others.get("mean_velocity"))):
                each.x.array[:] += carried


def fill(function: fem.Function, space: fem.FunctionSpace, owned: Reals) -> None:
    """Give a function the values of another space's nodes, which has the same owned cells."""
    own = function.function_space
    if own is space:
        set_owned(function, owned)
        return
    count, width = space.mesh.topology.index_map(space.mesh.topology.dim).size_local, own.dofmap.bs
    local = with_ghosts(space, owned, width)
    function.x.array.reshape(-1, width)[own.dofmap.list[:count]] = local[space.dofmap.list[:count]]
    function.x.scatter_forward()
