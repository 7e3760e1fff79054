"""Stokes problems whose viscosity varies, through ``StokesSolver``."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from dolfinx.mesh import Mesh, exterior_facet_indices
from ufl.core.expr import Expr

import mesh_gen
from stokes_gen import Solution, StokesSolver
from stokes_gen._operator.jit import compile_form
from stokes_gen._operator.spaces import taylor_hood
from validation.table import Range

CONTRAST = 1e6


class Varying:
    """A known flow in the unit square or cube, whose viscosity is CONTRAST to a smooth power.

    Args:
        shape: The power rises along the diagonal for "slope", and toward the middle for "core".
            "constant" leaves it at zero.
    """

    def __init__(self, mesh: Mesh, shape: str, element: str = "P2P1") -> None:
        d, x = mesh.geometry.dim, ufl.SpatialCoordinate(mesh)
        self.V, self.Q = taylor_hood(mesh, element)
        sines, cosines = ([f(ufl.pi * each) for each in x] for f in (ufl.sin, ufl.cos))
        power = math.prod(sines) if shape == "core" else sum(x) / d
        logarithm = fem.Constant(mesh, math.log(CONTRAST) * (shape != "constant"))
        viscosity = ufl.exp(logarithm * power)
        self.mu = 1.0 if shape == "constant" else viscosity
        self.u, self.p = ufl.as_vector(_velocity(sines, cosines)), viscosity * math.prod(cosines)
        force = ufl.grad(self.p) - ufl.div(2 * viscosity * ufl.sym(ufl.grad(self.u)))
        self._dx = ufl.dx(mesh, degree=2 * self.V.ufl_element().degree + 2)
        self.load = compile_form(ufl.inner(force, ufl.TestFunction(self.V)) * self._dx)
        given = fem.Function(self.V)
        given.interpolate(
            lambda x: np.array(_velocity(np.sin(np.pi * x[:d]), np.cos(np.pi * x[:d])))
        )
        self.bcs = [fem.dirichletbc(given, _boundary_nodes(self.V))]

    def solve(self, **options: Any) -> Solution:
        """Solve with the default settings, but for some."""
        return StokesSolver(self.V, self.Q, self.bcs, self.mu, **options).solve(self.load)

    def error(self, solution: Solution) -> float:
        """Return the velocity's error in L²."""
        form = compile_form(ufl.inner(solution.u - self.u, solution.u - self.u) * self._dx)
        return math.sqrt(self.V.mesh.comm.allreduce(fem.assemble_scalar(form)))


def inclusions(mesh: Mesh, seed: int = 0) -> Solution:
    """Let eight stiff balls sink between walls, as in Rudi, Stadler and Ghattas (2017)."""
    d, x, (V, Q) = mesh.geometry.dim, ufl.SpatialCoordinate(mesh), taylor_hood(mesh)
    centres = fem.Constant(mesh, np.random.default_rng(seed).uniform(0.1, 0.9, (8, d)))
    distances = (ufl.sqrt(ufl.dot(x - centres[k, :], x - centres[k, :])) for k in range(8))
    soft: Expr = math.prod(1 - ufl.exp(-200 * ufl.max_value(0, r - 0.05) ** 2) for r in distances)
    walls = [fem.dirichletbc(np.zeros(d), _boundary_nodes(V), V)]
    solver = StokesSolver(V, Q, walls, 1e-2 + (1e2 - 1e-2) * (1 - soft))
    return solver.solve(10 * (soft - 1) * ufl.TestFunction(V)[d - 1] * ufl.dx(mesh, degree=6))


def smooth() -> Iterator[Range]:
    """Viscosity that varies by 10⁶."""
    for d, element, size, levels in (
        (2, "P2P1", 1 / 20, (1, 2)),
        (2, "P3P2", 1 / 20, (0, 1)),
        (3, "P2P1", 1 / 10, (0, 1)),
        (3, "P3P2", 1 / 6, (0, 1)),
    ):
        make, order = mesh_gen.square if d == 2 else mesh_gen.cube, int(element[1]) + 1
        meshes = [make(size=size, refine=level).mesh for level in levels]
        usual = Varying(meshes[1], "constant", element).solve().iterations
        for shape in ("slope", "core"):
            problems = [Varying(mesh, shape, element) for mesh in meshes]
            solutions = [each.solve() for each in problems]
            coarse, fine = (each.error(s) for each, s in zip(problems, solutions, strict=True))
            name = f"{d}D {element}, {shape}"
            yield Range(f"{name}: order", math.log2(coarse / fine), (order - 0.2, order + 2))
            yield Range(f"{name}: iterations over {usual}", solutions[1].iterations / usual, (0, 3))


def stiff_inclusions() -> Iterator[Range]:
    """Stiff inclusions."""
    for size in (1 / 17, 1 / 37):
        mesh = mesh_gen.cube(size=size).mesh
        solutions = (inclusions(mesh, seed) for seed in range(3))
        counts, dofs = zip(*((each.iterations, _dofs(each)) for each in solutions), strict=True)
        yield Range(f"most iterations at {dofs[0]:,} dofs", max(counts), (0, 120))


def _dofs(solution: Solution) -> int:
    maps = (each.function_space.dofmap for each in (solution.u, solution.p))
    return int(sum(each.index_map.size_global * each.index_map_bs for each in maps))


def _velocity(sines: Any, cosines: Any) -> list[Any]:
    d = len(sines)
    parts = [math.prod(sines[j] if j == i else cosines[j] for j in range(d)) for i in range(d)]
    return [*parts[:-1], (1 - d) * parts[-1]]


def _boundary_nodes(V: fem.FunctionSpace) -> Any:
    topology = V.mesh.topology
    topology.create_connectivity(topology.dim - 1, topology.dim)
    return fem.locate_dofs_topological(V, topology.dim - 1, exterior_facet_indices(topology))
