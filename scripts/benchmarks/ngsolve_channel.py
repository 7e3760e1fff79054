"""A steady flow past an obstacle by NGSolve. It runs in a Python that has NGSolve alone.

Its input is a JSON object with the flow's name, the order and the factor on the cell sizes. Its
last line of output holds the seconds, meshing included, the dofs and the flow's quantity.
"""

import json
import math
import sys
import time
from typing import Any, NamedTuple

import ngsolve as ng
from netgen import occ

_HEIGHT, _RADIUS = 0.41, 0.05

_MOST_STEPS, _CONTRACTION = 25, 0.2
"""The factors are kept for as long as a step leaves no more than that share of the residual."""


class Channel(NamedTuple):
    """A flow of ``validation.known``, with its sizes.

    Attributes:
        size, around: The largest cell size, and the number of cells around the cylinder.
        force: What turns the force on the cylinder into the quantity. Without it, that is the
            inlet's pressure, weighted by the inflow.
        rtol: Of the residual. It is as loose as the errors that are compared allow.
    """

    mu: float
    peak: float
    size: float
    around: int
    force: tuple[float, ...]
    rtol: float


_CHANNELS = {
    "orifice": Channel(4e-3, 0.3, 0.05, 0, (), 1e-5),
    "cylinder": Channel(1e-3, 0.3, 0.08, 16, (0, 500), 1e-9),
    "cylinder_3d": Channel(1e-3, 0.45, 0.12, 10, (1 / 0.00082, 0, 0), 1e-6),
}


def build_mesh(flow: Channel, factor: float, order: int) -> Any:
    """Return Netgen's curved mesh, with the boundaries inlet, outlet, wall and body."""
    dim = len(flow.force) or 2
    if dim == 3:
        channel = occ.Box((0, 0, 0), (2.5, _HEIGHT, _HEIGHT))
        body = occ.Cylinder((0.5, 0.2, -1), occ.Z, r=_RADIUS, h=2)
    else:
        channel = occ.Rectangle(2.2, _HEIGHT).Face()
        plates = [occ.MoveTo(0.5, y).Rectangle(0.05, 0.3).Face() for y in (-0.15, 0.26)]
        body = occ.Circle((0.2, 0.2), _RADIUS).Face() if flow.force else plates[0] + plates[1]
    sides, surface = (each.faces if dim == 3 else each.edges for each in (channel, body))
    sides.name, surface.name = "wall", "body"
    sides.Min(occ.X).name, sides.Max(occ.X).name = "inlet", "outlet"
    if flow.around:
        surface.maxh = factor * 2 * math.pi * _RADIUS / flow.around
    geometry = occ.OCCGeometry(channel - body, dim=dim)
    mesh = ng.Mesh(geometry.GenerateMesh(maxh=factor * flow.size, curvaturesafety=1 / factor))
    return mesh.Curve(order) if flow.around else mesh


def solve(flow: Channel, factor: float, order: int) -> tuple[int, float]:
    """Return the dofs and the quantity, by Taylor–Hood elements with static condensation."""
    mesh = build_mesh(flow, factor, order)
    X = ng.VectorH1(mesh, order=order, dirichlet="inlet|wall|body") * ng.H1(mesh, order=order - 1)
    (u, p), (v, q) = X.TnT()
    state, test = ng.GridFunction(X), ng.GridFunction(X)
    w, pressure = state.components
    inflow = flow.peak * math.prod(
        4 * s * (_HEIGHT - s) / _HEIGHT**2 for s in (ng.y, ng.z)[: mesh.dim - 1]
    )
    inlet = mesh.Boundaries("inlet")
    w.components[0].Set(inflow, definedon=inlet)

    stokes = flow.mu * ng.InnerProduct(ng.Grad(u), ng.Grad(v)) - p * ng.div(v) - q * ng.div(u)
    F, J = ng.BilinearForm(X, nonassemble=True), ng.BilinearForm(X, condense=True)
    F += (stokes + ng.Grad(u) * u * v).Compile() * ng.dx
    # The small term lets a cell's own pressures be eliminated. The residual does not have it.
    J += (stokes + (ng.Grad(u) * w + ng.Grad(w) * u) * v - 1e-8 * p * q).Compile() * ng.dx
    r = _newton(F, J, state.vec, flow.rtol)

    if not flow.force:
        weighted, whole = (ng.Integrate(f * inflow, inlet, order=order + 2) for f in (pressure, 1))
        return X.ndof, weighted / whole
    test.components[0].Set(ng.CF(flow.force), definedon=mesh.Boundaries("body"))
    # Where the body meets a wall, the test function reaches onto that wall too.
    inside = ng.BoundaryFromVolumeCF(flow.mu * ng.Grad(w) - pressure * ng.Id(mesh.dim))
    traction = inside * ng.specialcf.normal(mesh.dim) * test.components[0]
    beside = ng.Integrate(traction, mesh.Boundaries("wall"), order=2 * order)
    return X.ndof, beside - ng.InnerProduct(r, test.vec)


def _newton(F: Any, J: Any, x: Any, rtol: float) -> Any:
    """Solve in place, and return the residual, whose fixed rows are the reactions."""
    # A step solves the continuity equation, except where a corner's cell has no free velocity.
    momentum = ng.BitArray(J.space.FreeDofs())
    momentum[J.space.Range(1)] = False
    r, step, free = x.CreateVector(), x.CreateVector(), ng.Projector(momentum, True)
    inverse, sizes = None, []
    for _ in range(_MOST_STEPS):
        F.Apply(x, r)
        sizes.append(ng.Norm((free * r).Evaluate()))
        if sizes[-1] < rtol * sizes[0]:
            return r
        if inverse is None:
            inverse = J.Assemble().mat.Inverse(J.space.FreeDofs(True), inverse="umfpack")
        elif sizes[-1] > _CONTRACTION * sizes[-2]:
            J.Assemble()
            inverse.Update()
        r.data += J.harmonic_extension_trans * r
        step.data = inverse * r
        x.data -= step + J.harmonic_extension * step + J.inner_solve * r
    raise ArithmeticError("NGSolve's Newton iteration did not converge")


def main() -> None:
    """Solve once, after a tiny flow that loads the libraries."""
    job = json.load(sys.stdin)
    ng.SetNumThreads(1)
    solve(_CHANNELS["orifice"], 2, 2)
    start = time.perf_counter()
    dofs, value = solve(_CHANNELS[job["flow"]], job["factor"], job["order"])
    print(json.dumps([time.perf_counter() - start, dofs, value]))


if __name__ == "__main__":
    main()
