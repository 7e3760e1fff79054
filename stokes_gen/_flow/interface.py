"""``Flow``: a flow in a caller's own script."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from dolfinx import fem
from dolfinx.mesh import Mesh, MeshTags
from numpy.typing import NDArray

import mesh_gen
from stokes_gen._common.errors import ConvergenceError, InputError, StokesGenError
from stokes_gen._flow.accuracy.rounds import Rounds
from stokes_gen._flow.analyses import Analysis, analyse, check_analyses, failures
from stokes_gen._flow.case import build_case
from stokes_gen._flow.simulation import SolverOptions
from stokes_gen._flow.stability.disturbance import check_start, start_from_steady
from stokes_gen._flow.stability.modes import Mode
from stokes_gen._flow.steady.flow import SteadyFlow
from stokes_gen._flow.unsteady import UnsteadyFlow

_IGNORED = {
    "mesh": "mesh is ignored: a Flow runs on the mesh that it is given",
    "output": "output is ignored: a Flow writes no files",
    "view": "view is ignored: a Flow draws no pictures",
}

_ONLY_STEADY = ("stability", "sensitivities", "accuracy", "max_dofs")


class Flow:
    """A Stokes or Navier–Stokes flow, steady or in time. It writes no files.

    Construction and ``run`` are collective over the mesh's communicator.

    Args:
        mesh: A DOLFINx mesh of triangles or tetrahedra, or a domain from ``mesh_gen``.
        case: The keys of a case file, without ``mesh``. A function ``f(x, t)``, with x of shape
            (3, n), may stand for a formula or for a vector of them.
        facet_tags: Numbers for the boundaries of a DOLFINx mesh.
        cell_tags: Numbers for its regions.

    Attributes:
        u: The velocity: one function, which ``run`` updates before each callback and at its end.
            Changing it has no effect on the flow. With ``accuracy``, ``run`` replaces it by a
            function on the last mesh. ``update`` replaces it too.
        p: The pressure, likewise.
        scalars: The case's scalars by their names, likewise.
        fields: Those that ``wall_shear``, ``averages``, ``rotation`` and ``turbulence`` add, by
            name; likewise.

    Raises:
        InputError: If the case is malformed or does not fit the mesh.
    """

    def __init__(
        self,
        mesh: "Mesh | mesh_gen.Domain",
        case: Mapping[str, Any],
        facet_tags: MeshTags | None = None,
        cell_tags: MeshTags | None = None,
    ) -> None:
        domain = mesh
        if isinstance(mesh, Mesh):
            domain = mesh_gen.from_dolfinx(mesh, facet_tags, cell_tags=cell_tags)
        if not isinstance(domain, mesh_gen.Domain):
            raise InputError("mesh must be a DOLFINx mesh or a domain from mesh_gen")
        checked = build_case(case)
        solver: dict[str, Any] = dict(checked.solver)
        self._ignored = [why for key, why in _IGNORED.items() if case.get(key)]
        self._analyses: dict[str, Analysis] = {}
        for name, value in domain.parameters.items():
            if checked.parameters.get(name, value) != value:
                raise InputError(
                    f"case: parameters.{name}: is {checked.parameters[name]:.12g}, but the mesh "
                    f"was read with {value:.12g}"
                )
        self._ignored += [
            f"parameters.{name} does not shape the mesh, which was read without it. For that, give "
            "mesh_gen.read the same parameters"
            for name in sorted(domain.constants & checked.parameters.keys())
            if name not in domain.parameters
        ]
        if checked.time is None:
            self._rounds = Rounds(checked, domain, SolverOptions(**solver))
            check_analyses(self._rounds.best.flow)
            self._show(self._rounds.best.flow)
        else:
            check_start(checked, None)
            flow = UnsteadyFlow(checked, domain, SolverOptions(**solver))
            flow.start()
            self._show(flow)

    def _show(self, flow: SteadyFlow | UnsteadyFlow) -> None:
        self._flow = flow
        flow.notices += [each for each in self._ignored if each not in flow.notices]
        self.u: fem.Function
        self.p: fem.Function
        self.u, self.p, others = flow.functions()
        self.scalars: dict[str, fem.Function] = {name: others[name] for name in flow.case.scalars}
        self.fields: dict[str, fem.Function] = {
            n: each for n, each in others.items() if n not in (*flow.case.scalars, "viscosity")
        }

    @property
    def t(self) -> float:
        """The time reached; 0 for a steady flow."""
        return self._flow.clock.t if isinstance(self._flow, UnsteadyFlow) else 0.0

    @property
    def history(self) -> dict[str, NDArray[np.float64]]:
        """The measurements, one row for each step, by their paths under a result's ``history/``."""
        return self._flow.measurements.columns()

    @property
    def notices(self) -> tuple[str, ...]:
        """Whatever was done other than what was asked."""
        return tuple(self._flow.notices)

    @property
    def parameters(self) -> dict[str, float]:
        """The present values of the case's, by their names."""
        return dict(self._flow.case.parameters)

    @property
    def quantities(self) -> dict[str, float]:
        """The latest values of the case's, by their names; none before the first."""
        series = {name: self.history[f"quantities/{name}"] for name in self._flow.case.quantities}
        return {name: float(each[-1]) for name, each in series.items() if each.size}

    @property
    def sensitivities(self) -> dict[str, dict[str, dict[str, float]]]:
        """The derivatives that ``run`` has found, as in ``["drag"]["parameters"]["speed"]``."""
        return self._analyses.get("sensitivities", Analysis()).results

    @property
    def shape_gradients(self) -> dict[str, fem.Function]:
        """Each quantity's, as a linear function that is zero off ``sensitivities.walls``."""
        return self._analyses.get("sensitivities", Analysis()).fields

    @property
    def stability(self) -> dict[str, Any]:
        """What ``run`` has found, by its names under a result's ``stability/``, as ``verdict``."""
        return self._analyses.get("stability", Analysis()).results

    def mode(self, index: int = 0) -> Mode:
        """Return one of the modes that ``stability`` has found; 0 is the leading one. Collective.

        Raises:
            InputError: If there is no such mode.
        """
        count = len(self.stability.get("eigenvalues", ()))
        if not -count <= index < count:
            why = f"only {count} were found" if count else "run a steady flow with stability first"
            raise InputError(f"there is no mode {index}; {why}")
        mode: Mode = self._analyses["stability"].found[index]
        return mode

    def in_time(self, keys: Mapping[str, Any]) -> "Flow":
        """Return a new flow that starts from this steady one at t = 0, on its mesh. Collective.

        Args:
            keys: They replace the case's, and must include ``time``. ``disturbance`` adds the
                leading mode, as in ``{"time": {"end": 50}, "disturbance": 1e-3}``.

        Raises:
            InputError: If no steady flow has been solved, or the keys do not suit it.
        """
        steady = self._flow
        if not (isinstance(steady, SteadyFlow) and steady.state):
            raise InputError("in_time starts from a steady flow; run one first")
        kept = {k: v for k, v in steady.case.written.keys.items() if k not in _ONLY_STEADY}
        case = build_case(kept | dict(keys))
        options = SolverOptions(**dict[str, Any](case.solver))
        if case.time is None:
            raise InputError("in_time needs an end, as in {'time': {'end': 50}}")
        if options.element != steady.options.element or case.periodic != steady.case.periodic:
            raise InputError("in_time cannot change the element or the periodic faces")
        modes = self._analyses.get("stability", Analysis()).found
        flow = UnsteadyFlow(case, steady.domain, options)
        start_from_steady(flow, steady.checkpoint(), modes and modes.leading)
        new = object.__new__(type(self))
        new._ignored, new._analyses = self._ignored, {}
        new._show(flow)
        return new

    def update(self, parameters: Mapping[str, float]) -> None:
        """Change some of a steady flow's parameters, and with them those that use these.

        The next ``run`` starts from the last flow that has converged, and the history starts anew.
        The set-up is kept, unless a parameter moves a boundary. One that ``mesh_gen.read`` has
        passed to a .geo script has that script make a new mesh. Collective.

        Raises:
            InputError: If the flow is in time, or a parameter is unknown or has a value that the
                case or the script cannot take. The flow then stays as it was.
        """
        if not isinstance(self._flow, SteadyFlow):
            raise InputError("only a steady flow can change its parameters; make a new Flow")
        if not isinstance(parameters, Mapping):
            raise InputError("update takes the parameters by their names, as in {'speed': 2}")
        try:
            self._rounds.vary(parameters)
        except mesh_gen.MeshError as error:
            raise InputError(f"the mesh cannot follow these parameters: {error}") from None
        self._analyses = {}
        self._show(self._rounds.best.flow)

    def lines(self) -> dict[str, dict[str, NDArray[np.float64]]]:
        """Return the columns of each of the case's ``lines`` for the latest fields. Collective."""
        return self._flow.lines()

    def run(self, callback: Callable[["Flow"], bool | None] | None = None) -> None:
        """Step to the case's end, or solve the steady flow.

        Args:
            callback: Called on all ranks with this flow after each step, or once if it is steady.
                If it returns True on any rank, ``run`` returns, and may be called again to go on.

        Raises:
            ConvergenceError: If a solve fails, the flow blows up, or the ``accuracy`` is missed.
                The fields are then those of the last good step, the last iterate of a steady flow,
                or the best round.
        """
        flow = self._flow
        if isinstance(flow, SteadyFlow):
            outcome = self._rounds.solve()
            self._show(self._rounds.best.flow)
            self._analyses = analyse(self._rounds.best.flow) if outcome.converged else {}
            if not outcome.converged or failures(self._analyses):
                raise ConvergenceError(outcome.reason or failures(self._analyses))
            if callback:
                callback(self)
            return
        try:
            while not flow.clock.finished:
                flow.advance()
                if callback:
                    flow.fields()
                    answer = callback(self)
                    # Only a truth value counts: `lambda flow: file.write(...)` returns a number.
                    if flow.system.comm.allreduce(isinstance(answer, bool | np.bool_) and answer):
                        return
        except StokesGenError:
            flow.fields()
            raise
        flow.fields()
