"""What a flow records at each step."""

import math
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from stokes_gen._common.ranks import largest, total
from stokes_gen._flow.boundaries.kinds import Slip, Wall
from stokes_gen._flow.case.model import Case
from stokes_gen._flow.case.quantity import SCALAR_MEASURES, Read
from stokes_gen._flow.measurements.back_pressure import BackPressures
from stokes_gen._flow.measurements.balances import Balances
from stokes_gen._flow.measurements.checks import Check, Checks, Sample
from stokes_gen._flow.measurements.fluxes import Fluxes
from stokes_gen._flow.measurements.forces import force_functionals
from stokes_gen._flow.measurements.instability import Instability
from stokes_gen._flow.measurements.norms import Norms
from stokes_gen._flow.measurements.probes import probe_rows
from stokes_gen._flow.measurements.quantities import Quantities, component
from stokes_gen._flow.measurements.resolution import Resolution
from stokes_gen._flow.measurements.reynolds import Reynolds
from stokes_gen._flow.measurements.scalar_checks import ScalarChecks
from stokes_gen._flow.measurements.scalar_measures import ScalarMeasures
from stokes_gen._flow.measurements.surfaces import Surfaces
from stokes_gen._flow.measurements.y_plus import Y_PLUS, y_plus_of
from stokes_gen._flow.physics.equations import Equations
from stokes_gen._flow.physics.problem import Evaluation, Problem
from stokes_gen._flow.physics.state import State
from stokes_gen._nonlinear.problem import Iterate
from stokes_gen._operator.assembly.rows import Rows
from stokes_gen._operator.spaces import Vector, touched
from stokes_gen._results.record import History

_SCALARS = ("kinetic_energy", "divergence", "cfl", "iterations", "residual")
_OF_STEPS = {"order": 2, "implicit": 0}
"""The further series of a flow in time, with their values in a history that lacks them."""

_MINOR = 1e-3
"""A force's component is measured against at least this share of the whole force."""


class Measurements:
    """A growing table, the same on all ranks. Construction, ``rate`` and ``take`` are collective.

    Its columns are named by their paths under ``history/`` in the result file.

    Args:
        notices: Where the checks' complaints go.
        quiet: Whether to keep the Reynolds number out of the log.
        checked: Whether there are to be any checks.

    Attributes:
        checks: What must hold in every solution. Their series end each row.
        y_plus: That of the walls, if the flow has any and a turbulence model.
    """

    def __init__(
        self,
        equations: Equations,
        case: Case,
        notices: list[str],
        quiet: bool = False,
        checked: bool = True,
    ) -> None:
        self._equations, self._case = equations, case
        system, data, d = equations.system, equations.data, equations.system.dim
        at_probes = partial(probe_rows, system, case.probes, case.source)
        probes = data.kept("probes", at_probes, case.probes)
        named, self.surfaces = (
            [data.outer_facets(name) for name in case.forces],
            Surfaces(equations, case),
        )
        if self.surfaces.measures_forces:
            forces = [(np.zeros(0), np.zeros(0))] * (d * len(named))
        else:
            forces = data.kept(
                "forces",
                lambda: [pair for at in named for pair in force_functionals(system, at)],
                (case.forces, case.mu),
            )
        whole = data.boundaries | data.assignment.seams
        further = [name for name in case.measured("flow_rates") if name not in whole]
        self._faces = whole | {name: data.facets(name) for name in further}
        faces = {name: data.face_of(facets) for name, facets in self._faces.items()}
        fluxes = [face.flux_weights() for face in faces.values()]
        for name, weights in zip(faces, fluxes, strict=True):
            if type(data.objects.get(name)) in (Slip, Wall) and system.leak.nnz:
                weights -= system.free(weights.copy())  # the leak, which the divergence discounts
        corners = system.comm.gather([faces[name].corners.astype(np.float32) for name in whole])
        self._outline = dict(
            zip(whole, map(np.concatenate, zip(*corners or [], strict=True)), strict=False)
        )
        crossed = [case.measured(f"fluxes/{name}") for name in case.own_scalars]
        self.fluxes = (
            Fluxes(system, data, equations.scalars, crossed)
            if equations.scalars and crossed
            else None
        )
        self._flux_names = self.fluxes.names if self.fluxes else []
        self.scalar_measures = ScalarMeasures(equations, case)
        notices += dict.fromkeys(self.scalar_measures.notices)
        unturned = (
            data.kept("unturned", lambda: at_probes(False), case.probes) if case.scalars else probes
        )
        self._at_probes = unturned[:: d + 1, : system.n_u : d].tocoo()
        on_x = [_rows([a for a, _ in forces], system.size), probes, _rows(fluxes, system.size)]
        self._on_x = scipy.sparse.vstack(on_x, format="coo")
        self._on_reaction = _rows([c for _, c in forces], system.n_u).tocoo()

        self._norms, self._near = data.kept("norms", lambda: Norms(system)), None
        keys = {"forces": case.forces, "torques": case.torques, "wall_shear": case.wall_shear}
        if pushed := [data.outer_facets(n, key) for key, names in keys.items() for n in names]:
            on = touched(system.V, data.face_of(np.concatenate(pushed)).nodes)
            cells = on[system.V.dofmap.list[: system.sizes.volumes.size]].any(axis=1)
            self._near = Rows(system, cells=np.flatnonzero(cells).astype(np.int32))

        on_reference = [np.zeros((0, d + 1))]
        for name in case.forces:
            face = data.face(name)
            basis, normals = data.loads.basis(face.points), system.geometry.reported(face.normals)
            on_reference.append(np.einsum("fq,fqi,fqk->ik", face.weights, normals, basis))
        for point in case.probes.values():
            basis = data.loads.basis(system.geometry.padded(np.array([point])))
            basis *= system.comm.rank == 0
            on_reference += [np.zeros((d, d + 1)), basis]
        self._on_reference = np.concatenate(on_reference)
        self._carried = np.zeros(len(self._on_reference))
        if data.seen_from and case.probes and system.comm.rank == 0:
            points = system.geometry.padded(np.array([*case.probes.values()], float))
            self._carried[d * len(named) :].reshape(-1, d + 1)[:, :d] = data.seen_from.at(points)(0)

        self.y_plus = y_plus_of(equations)
        self.checks = Checks(self._checks(quiet) if checked else [], notices)
        self._solved: tuple[Problem, Iterate, Iterate]

        widths = {"time": 1} | {f"forces/{name}": d for name in case.forces}
        for name in case.probes:
            widths |= {f"probes/{name}/velocity": d, f"probes/{name}/pressure": 1}
        self._scalars = (*_SCALARS, *(_OF_STEPS if case.time else ()))
        widths |= {f"flow_rates/{name}": 1 for name in self._faces}
        widths |= {f"probes/{name}/{each}": 1 for each in case.scalars for name in case.probes}
        widths |= {f"fluxes/{each}/{name}": 1 for each, name in self._flux_names}
        widths |= self.scalar_measures.widths
        widths |= self.surfaces.widths | dict.fromkeys(self._scalars, 1) | self.checks.widths
        self._forces, self._peaks = (
            slice(1, 1 + d * len(case.forces)),
            np.zeros(d * len(case.forces)),
        )
        starts = np.cumsum([0, *widths.values()]).tolist()
        self._columns: dict[str, int | slice] = {
            name: start if width == 1 else slice(start, start + width)
            for (name, width), start in zip(widths.items(), starts, strict=False)
        }
        self._table, self._count = np.empty((64, starts[-1])), 0
        self._quantities = Quantities(case)

    def _checks(self, quiet: bool) -> list[Check]:
        equations, case, data = self._equations, self._case, self._equations.data
        checks: list[Check] = [Balances(equations)]
        checks += [Reynolds(equations, quiet)] if equations.convective else []
        # A turbulence model is there because the cells do not resolve the flow.
        checks += [Resolution(equations)] if equations.convective and not case.turbulence else []
        checks += [self.y_plus] if self.y_plus else []
        checks += [BackPressures(equations.feeding, data)] if equations.feeding else []
        checks += [ScalarChecks(equations, self.fluxes)] if self.fluxes else []
        may_grow = (equations.convective or case.buoyant) and not (case.time or case.stability)
        checks += [Instability()] * (may_grow and not case.averaged)
        return checks

    def force_functional(self, name: str, axis: int) -> list[Vector]:
        """Return one pair of ``force_functionals``, unless the surfaces measure the forces."""
        row = list(self._case.forces).index(name) * self._equations.system.dim + axis
        return [each.tocsr()[[row]].toarray()[0] for each in (self._on_x, self._on_reaction)]

    def rate(self, state: State) -> float:
        """Return a solution's CFL number for a step of 1; infinite if the speed is not finite."""
        equations, system = self._equations, self._equations.system
        mine = equations.sizes.rate(equations.relative(state.x[: system.n_u], state.t))
        mine = math.inf if math.isnan(mine) else max(mine, equations.wave_rate(state.t))
        return largest(system.comm, mine)

    def state(self, problem: Problem, flow: Iterate, scalars: Iterate, **more: Any) -> State:
        """Return a solution with its reaction and its fluxes.

        Args:
            flow: The last iterate of the flow's problem.
            scalars: That of the scalars', which is the same unless they were solved afterwards.
        """
        self._solved = problem, flow, scalars
        more["reaction"] = problem.reaction(flow, self._near) if self._near else None
        if self.fluxes:
            assert isinstance(scalars, Evaluation)
            more["fluxes"] = self.fluxes.measure(scalars)
        return problem.state(scalars, **more)

    def take(self, state: State, cfl: float) -> None:
        """Add a row, for a state that has come from the latest call of ``state``."""
        system = self._equations.system
        linear = _product(self._on_x, state.x)
        if state.reaction is not None:
            linear[: self._on_reaction.shape[0]] += _product(self._on_reaction, state.reaction)
        linear[: len(self._on_reference)] += self._on_reference @ state.reference + self._carried
        forces, on_surfaces = self.surfaces.measure(state)
        linear[: forces.size] += forces
        for values in state.scalars:
            linear = np.append(linear, _product(self._at_probes, values))
        if self.fluxes:
            fluxes = state.fluxes + self.fluxes.corrections(state.surplus)
            fluxes = np.append(fluxes, self.scalar_measures.measure(state))
            linear = np.append(linear, fluxes * (system.comm.rank == 0))
        squares, divergence = self._norms(state.x[: system.n_u])
        energy = self._equations.rho / 2 * squares
        if self._count == len(self._table):
            self._table = np.concatenate([self._table, np.empty_like(self._table)])
        row = self._table[self._count]
        *sums, squared = total(
            system.comm,
            [*linear.tolist(), *on_surfaces.tolist(), energy, divergence],
        )
        step = (state.order, state.implicit) if self._case.time else ()
        own = state.t, *sums, math.sqrt(squared), cfl, state.iterations, state.residual, *step
        row[: len(own)], last = own, self._table[self._count - 1] if self._count else None
        for name in self.surfaces.split:
            whole, pressure, friction = (
                self._columns[f"{kind}forces/{name}"] for kind in ("", "pressure_", "friction_")
            )
            row[friction] = row[whole] - row[pressure]
        if (scalars := self._equations.scalars) and self._case.probes:
            at = [
                [self._columns[f"probes/{n}/{s}"] for n in self._case.probes] for s in scalars.names
            ]
            row[np.array(at)] = scalars.shown(row[np.array(at)])
        energies = self._table[: self._count + 1, self._columns["kinetic_energy"]]
        row[len(own) :] = self.checks.take(
            Sample(state, *self._solved), energies, None if last is None else last[len(own) :]
        )
        self._count += 1
        np.fmax(self._peaks, state.t * np.abs(row[self._forces]), out=self._peaks)

    def judge_last(self, state: State) -> None:
        """Make the checks that the last row has left out."""
        self.checks.judge(Sample(state, *self._solved), self.columns()["kinetic_energy"])

    def bend(self) -> float:
        """Return the largest second derivative of a force's component, relative to its size.

        The size is the largest so far, but fades as 1/t, so that a sudden start is soon forgotten.
        """
        if self._count < 3 or not self._peaks.any():
            return 0.0
        rows = self._table[self._count - 3 : self._count]
        t, sizes = rows[:, 0], self._peaks.reshape(-1, self._equations.system.dim) / rows[-1, 0]
        slopes = np.diff(rows[:, self._forces], axis=0) / np.diff(t)[:, None]
        bends = 2 * np.abs(slopes[1] - slopes[0]) / (t[2] - t[0])
        sizes = np.maximum(sizes, _MINOR * sizes.max(axis=1, keepdims=True)).ravel()
        return float(np.nan_to_num(bends[sizes > 0] / sizes[sizes > 0]).max())

    def columns(self) -> dict[str, NDArray[np.float64]]:
        """Return read-only views of the series so far."""
        rows = self._table[: self._count]
        rows.flags.writeable = False
        measured = {name: rows[:, where] for name, where in self._columns.items()}
        return measured | self._quantities.columns(measured)

    def latest(self, reads: Sequence[Read]) -> list[float]:
        """Return the last row's values of what a quantity reads."""
        columns = self.columns()
        return [float(component(columns, read)[-1]) for read in reads]

    def correct(self, values: Mapping[str, float], bars: Mapping[str, float]) -> None:
        """Replace some of the last row's quantities by better values, and set their error bars."""
        self._quantities.correct(self._count - 1, values, bars)

    def restore(self, columns: Mapping[str, NDArray[np.float64]]) -> list[str]:
        """Start from an earlier run's series, and return notices of those that do not match."""
        self._count = len(columns["time"])
        columns = {n: each for n, each in columns.items() if not n.startswith("quantities/")}
        columns = {name: np.full(self._count, each) for name, each in _OF_STEPS.items()} | {
            **columns
        }
        self._table = np.full((self._count + 64, self._table.shape[1]), np.nan)
        for name in self._columns.keys() & columns.keys():
            self._table[: self._count, self._columns[name]] = columns[name]
        rows = self._table[: self._count]
        self._peaks = np.nan_to_num(rows[:, :1] * np.abs(rows[:, self._forces])).max(0, initial=0)
        asked_for = {name for name in self._columns if not name.startswith("pressures/")}
        asked_for -= self.checks.widths.keys()
        changes = {
            "not measured before the restart, so NaN until then": asked_for - columns.keys(),
            "no longer measured, and left in the earlier run": columns.keys() - self._columns,
        }
        notices = [f"{what}: {', '.join(sorted(each))}" for what, each in changes.items() if each]
        return notices + self._quantities.shortened(self.columns())

    def history(self) -> History:
        """Return the series in the form of the result file."""
        series, case = self.columns(), self._case
        return History(
            time=series["time"],
            forces={name: series[f"forces/{name}"] for name in case.forces},
            probe_velocities={name: series[f"probes/{name}/velocity"] for name in case.probes},
            probe_pressures={name: series[f"probes/{name}/pressure"] for name in case.probes},
            flow_rates={name: series[f"flow_rates/{name}"] for name in self._faces},
            probe_scalars={
                each: {name: series[f"probes/{name}/{each}"] for name in case.probes}
                for each in case.scalars
                if case.probes
            },
            fluxes={
                each: {n: series[f"fluxes/{s}/{n}"] for s, n in self._flux_names if s == each}
                for each in case.own_scalars
            },
            scalars={name: series[name] for name in (*self._scalars, Y_PLUS) if name in series},
            torques={name: series[f"torques/{name}"] for name in case.torques},
            powers=_below("powers/", series),
            pressures=_below("pressures/", series),
            total_pressures=_below("total_pressures/", series),
            pressure_forces=_below("pressure_forces/", series),
            friction_forces=_below("friction_forces/", series),
            quantities=_below("quantities/", series),
            error_bars=_below("error_bars/", series),
            wall_shear={name: series[f"wall_shear/{name}"] for name in case.wall_shear},
            balances=_below("balances/", series),
            scalar_measures=_below(f"{SCALAR_MEASURES}/", series),
            ranges=_below("ranges/", series),
            outline=self._outline,
        )


def _below(group: str, series: Mapping[str, Vector]) -> dict[str, Vector]:
    return {name.removeprefix(group): series[name] for name in series if name.startswith(group)}


def _product(matrix: scipy.sparse.coo_array, x: Vector) -> Vector:
    """Return the product. For so few entries, SciPy's own spends most of its time on checks."""
    return np.bincount(matrix.row, matrix.data * x[matrix.col], matrix.shape[0]).astype(float)


def _rows(vectors: list[Vector], width: int) -> scipy.sparse.csr_array:
    """Return a sparse matrix whose rows start with ``vectors``."""
    columns = [np.flatnonzero(each != 0) for each in vectors]
    values = np.concatenate([[], *(each[at] for each, at in zip(vectors, columns, strict=True))])
    indices, starts = (
        np.concatenate([np.zeros(0, int), *columns]),
        np.cumsum([0, *map(len, columns)]),
    )
    return scipy.sparse.csr_array((values, indices, starts), shape=(len(vectors), width))
