"""Checks of what a caller hands to the Python interface. Each fails on all ranks or on none."""

import math
import numbers
from collections.abc import Mapping, Sequence
from typing import Any

import basix
import numpy as np
import ufl
from dolfinx import default_scalar_type, fem

from stokes_gen._common.errors import InputError, StokesGenError
from stokes_gen._operator.anchoring import free_motion
from stokes_gen._operator.coefficients import Coefficients
from stokes_gen._operator.spaces import Vector
from stokes_gen._operator.system import StokesSystem


def positive(name: str, value: Any, *, infinite: bool = False) -> float:
    """Return a positive number as a float; it may be infinite only if ``infinite`` says so."""
    if not isinstance(value, numbers.Real) or not float(value) > 0:
        raise InputError(f"{name} must be a positive number, not {value!r}")
    if math.isinf(value) and not infinite:
        raise InputError(f"{name} must be finite")
    return float(value)


def coefficients(given: Mapping[str, Any]) -> Coefficients:
    """Return the present values of numbers and of DOLFINx's constants. Only τ may be infinite."""
    values = {}
    for key, value in given.items():
        is_constant = isinstance(value, fem.Constant) and value.value.shape == ()
        number = value.value.item() if is_constant else value
        values[key] = positive(key, number, infinite=key == "tau")
    return Coefficients().changed(**values)


def check_stopping(rtol: Any, max_iterations: Any) -> None:
    """Check a tolerance and an iteration limit."""
    if positive("rtol", rtol) >= 1:
        raise InputError(f"rtol must be below 1, not {rtol!r}")
    if not isinstance(max_iterations, numbers.Integral) or int(max_iterations) < 1:
        raise InputError(f"max_iterations must be a positive integer, not {max_iterations!r}")


def check_real_scalars() -> None:
    """Refuse a DOLFINx whose PETSc computes in complex numbers or in single precision."""
    if (kind := np.dtype(default_scalar_type)) != np.float64:
        raise StokesGenError(
            f"this PETSc is built for {kind}, but stokes-gen needs real double precision "
            "(conda-forge: 'petsc=*=real*'; the DOLFINx containers: source dolfinx-real-mode)"
        )


def _lagrange_degree(space: Any, shape: tuple[int, ...]) -> int | None:
    element = space.ufl_element()
    if element.is_mixed or tuple(element.reference_value_shape) != shape:
        return None
    lagrange = element.element_family == basix.ElementFamily.P and not element.discontinuous
    return int(element.degree) if lagrange else None


def check_spaces(V: Any, Q: Any, bcs: Any) -> None:
    """Check for a Taylor–Hood pair on one simplex mesh, with conditions on the velocity."""
    check_real_scalars()
    if not isinstance(V, fem.FunctionSpace) or not isinstance(Q, fem.FunctionSpace):
        raise InputError("V and Q must be DOLFINx function spaces")
    mesh = V.mesh
    if Q.mesh is not mesh:
        raise InputError("V and Q must be on the same mesh")
    d, cell = mesh.geometry.dim, mesh.topology.cell_name()
    if (cell, d) not in (("triangle", 2), ("tetrahedron", 3)):
        raise InputError(f"the mesh must be triangles in 2D or tetrahedra, not {cell}s in {d}D")
    if mesh.geometry.x.dtype != np.float64:
        raise InputError("the mesh must have float64 coordinates")
    if V.component() or Q.component() or V.dofmap.index_map_bs != d:
        raise InputError(
            'V and Q must be spaces of their own: V = functionspace(mesh, ("Lagrange", 2, '
            f'({d},))) and Q = functionspace(mesh, ("Lagrange", 1))'
        )
    if (_lagrange_degree(V, (d,)), _lagrange_degree(Q, ())) not in ((2, 1), (3, 2)):
        raise InputError(
            "V and Q must be continuous Lagrange spaces of degrees 2 and 1, or 3 and 2; got "
            f"{V.ufl_element()} and {Q.ufl_element()}"
        )
    if not isinstance(bcs, Sequence) or not all(isinstance(bc, fem.DirichletBC) for bc in bcs):
        raise InputError("bcs must be a list of DOLFINx Dirichlet conditions")
    if not all(V._cpp_object.contains(bc._cpp_object.function_space) for bc in bcs):
        raise InputError("every condition in bcs must be on V or a component of V")


def check_anchored(system: StokesSystem, coefficients: Coefficients) -> None:
    """Refuse steady Stokes flow that nothing holds in place."""
    if motion := free_motion(system, coefficients):
        raise InputError(
            f"steady Stokes flow has no unique solution here: {motion}. Add a condition to bcs, or "
            "give a finite tau"
        )


def linear_form(f: Any, system: StokesSystem) -> ufl.Form | fem.Form:
    """Return the right side as a linear form on V."""
    V = system.V
    if isinstance(f, fem.Form):
        if f.rank == 1 and f.function_spaces[0] == V._cpp_object:
            return f
    elif isinstance(f, ufl.Form):
        zero = all(each.integrand() == 0 for each in f.integrals())
        if zero or [each.ufl_function_space() for each in f.arguments()] == [V]:
            return f
    elif getattr(f, "ufl_shape", None) == (system.dim,):
        return ufl.inner(f, ufl.TestFunction(V)) * ufl.dx(V.mesh)
    raise InputError(f"f must be a UFL vector of length {system.dim} or a linear form on V")


def wind(function: Any, system: StokesSystem) -> Vector:
    """Return the owned values of a finite function on the system's velocity space."""
    if not isinstance(function, fem.Function) or function.function_space != system.V:
        raise InputError("wind must be a DOLFINx function on V")
    values = np.array(function.x.array[: system.n_u])
    if system.comm.allreduce(not np.isfinite(values).all()):
        raise InputError("wind is not finite everywhere")
    return values


def check_guess(pair: Any, system: StokesSystem) -> None:
    """Check for a pair of finite functions on the system's spaces."""
    parts = pair if isinstance(pair, Sequence) else []
    if [getattr(each, "function_space", None) for each in parts] != [system.V, system.Q]:
        raise InputError("guess must be an earlier solution, or a pair of functions on V and Q")
    if system.comm.allreduce(sum(not np.isfinite(each.x.array).all() for each in parts)):
        raise InputError("guess is not finite everywhere")
