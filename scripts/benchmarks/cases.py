"""The problems that the benchmark solves."""

import math
import tempfile
from pathlib import Path

import numpy as np
from dolfinx import fem, mesh
from mpi4py import MPI

import mesh_gen
from benchmarks.suite import Case
from stokes_gen._operator.coefficients import Coefficients
from stokes_gen._operator.jit import compile_form
from stokes_gen._operator.spaces import assemble_owned, taylor_hood
from stokes_gen._operator.system import StokesSystem
from stokes_gen._solver.fields import FieldReader
from stokes_gen._solver.method import Lifted, lift
from stokes_gen._study.manufactured import Manufactured, default_tau
from validation.viscosity import Varying


def build(case: Case, comm: MPI.Intracomm = MPI.COMM_WORLD) -> mesh.Mesh:
    """Return a case's mesh. Collective."""
    n, none = round(1 / case.size), mesh.GhostMode.none
    many = round(case.aspect * n)
    if case.shape in ("layer", "layer3d"):
        return boundary_layer(comm, case.size, case.aspect, 3 if case.shape == "layer3d" else 2)
    if case.shape == "pipe":
        return pipe(comm, case.size, case.aspect)
    if case.shape == "grid":
        return mesh.create_unit_square(comm, n, many, ghost_mode=none)
    if case.shape in ("plates", "needles"):
        return mesh.create_unit_cube(
            comm, n, many, many if case.shape == "needles" else n, ghost_mode=none
        )
    if case.shape == "squeezed":
        square = mesh_gen.square(comm, size=case.size, refine=case.refine).mesh
        square.geometry.x[:, 1] /= case.aspect
        return square
    if case.shape in ("square", "cube"):
        return getattr(mesh_gen, case.shape)(comm, size=case.size, refine=case.refine).mesh
    return mesh_gen.read(case.shape, comm, refine=case.refine).mesh


class Problem:
    """A case's spaces and data for one viscosity. Construction is collective."""

    def __init__(self, case: Case, domain: mesh.Mesh, mu: float) -> None:
        self.V, self.Q = taylor_hood(domain, case.element)
        self.mu, self.tau = mu, default_tau(self.V)
        self._exact = Manufactured(self.V, self.Q, mu, self.tau)
        self.bcs, self.force = self._exact.bcs, None
        if case.nodal:
            self.force = fem.Function(self.V)
            self.force.interpolate(
                fem.Expression(self._exact.f, self.V.element.interpolation_points)
            )
        if case.shape not in ("square", "cube", "grid", "squeezed", "plates", "needles"):
            self.bcs = [fem.dirichletbc(self._exact.interpolant, _all_but_outlet(self.V))]

    def system(self) -> StokesSystem:
        """Return a new system, for which nothing is set up yet."""
        return StokesSystem(self.V, self.Q, self.bcs, Coefficients(self.mu, self.tau))

    def right_side(self, system: StokesSystem) -> Lifted:
        """Return the lifted right side."""
        if self.force is not None:
            return lift(system, system.mass(self.force.x.array[: system.n_u]))
        return lift(system, assemble_owned(compile_form(self._exact.load)))


class VaryingProblem:
    """The same for a case whose viscosity varies."""

    def __init__(self, case: Case, domain: mesh.Mesh, mu: float) -> None:
        self._known = Varying(domain, str(case.viscosity), case.element)

    def system(self) -> StokesSystem:
        """Return a new system, which has read its field."""
        known = self._known
        system = StokesSystem(known.V, known.Q, known.bcs, Coefficients())
        system.update(FieldReader(system).coefficients({"mu": known.mu, "tau": math.inf}))
        return system

    def right_side(self, system: StokesSystem) -> Lifted:
        """Return the lifted right side."""
        return lift(system, assemble_owned(self._known.load))


def boundary_layer(comm: MPI.Comm, size: float, aspect: float, dim: int = 2) -> mesh.Mesh:
    """Mesh a channel of length 2 and about unit height, with cells that flatten toward both walls.

    Cells are ``size`` long. Their height is size / aspect at the walls, and grows by a fifth with
    each row until it is ``size`` too.
    """
    half = [size / aspect]
    while sum(half) < 0.5:
        half.append(min(1.2 * half[-1], size))
    levels = np.cumsum([0, *half, *half[::-1]])
    rows = levels.size - 1
    create = mesh.create_rectangle if dim == 2 else mesh.create_box
    corners, counts = (
        np.array([(0, 0, 0), (2, rows, 1)], float),
        (round(2 / size), rows, round(1 / size)),
    )
    channel = create(comm, list(corners[:, :dim]), counts[:dim], ghost_mode=mesh.GhostMode.none)
    y = channel.geometry.x[:, 1]
    y[:] = levels[np.rint(y).astype(int)]
    return channel


def pipe(comm: MPI.Comm, size: float, aspect: float) -> mesh.Mesh:
    """Mesh ``pipe.geo``."""
    script = Path(__file__).with_name("pipe.geo").read_text()
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "pipe.geo")
        file.write_text(f"size = {size!r};\naspect = {aspect!r};\n{script}")
        return mesh_gen.read(file, comm).mesh


def _all_but_outlet(V: fem.FunctionSpace) -> np.ndarray:
    domain, d = V.mesh, V.mesh.topology.dim
    x = domain.geometry.x[:, 0]
    start, end = domain.comm.allreduce(x.min(), MPI.MIN), domain.comm.allreduce(x.max(), MPI.MAX)
    outlet = mesh.locate_entities_boundary(
        domain, d - 1, lambda x: end - x[0] < 1e-9 * (end - start)
    )
    closed = np.setdiff1d(mesh.exterior_facet_indices(domain.topology), outlet)
    return np.asarray(fem.locate_dofs_topological(V, d - 1, closed))
