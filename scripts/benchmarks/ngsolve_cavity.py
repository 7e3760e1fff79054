"""The cavity at a Reynolds number of 1000 by NGSolve. It runs in a Python that has NGSolve alone.

Its input is a JSON object with the mesh, the order, the stages and the places. Its last line of
output holds the seconds and the velocities there.
"""

import json
import statistics
import sys
import time
from collections import Counter
from typing import Any

import ngsolve as ng
from netgen import meshing


def build_mesh(points: list[list[float]], cells: list[list[int]]) -> Any:
    """Return the mesh, with the boundaries lid and walls."""
    mesh = meshing.Mesh(dim=2)
    ids = [mesh.Add(meshing.MeshPoint(meshing.Pnt(*point))) for point in points]
    fluid, lid, walls = (
        mesh.AddRegion(name, dim) for name, dim in (("fluid", 2), ("lid", 1), ("walls", 1))
    )
    for cell in cells:
        mesh.Add(meshing.Element2D(fluid, [ids[k] for k in cell]))
    edges = Counter(frozenset(cell) - {k} for cell in cells for k in cell)
    for edge in (edge for edge, count in edges.items() if count == 1):
        region = lid if all(points[k][1] > 1 - 1e-12 for k in edge) else walls
        mesh.Add(meshing.Element1D([ids[k] for k in edge], index=region))
    return ng.Mesh(mesh)


def solve(mesh: Any, order: int, stages: list[float]) -> Any:
    """Return the velocity, by Newton's method on Taylor–Hood elements with static condensation."""
    X = ng.VectorH1(mesh, order=order, dirichlet="lid|walls") * ng.H1(mesh, order=order - 1)
    (u, p), (v, q) = X.TnT()
    flow, rho = ng.GridFunction(X), ng.Parameter(0)
    w = flow.components[0]
    w.Set(ng.CF((1, 0)), definedon=mesh.Boundaries("lid"))
    for vertex in mesh.vertices:
        if not 1e-12 < vertex.point[0] < 1 - 1e-12:
            w.components[0].vec[vertex.nr] = 0
    stokes = 1e-3 * ng.InnerProduct(ng.Grad(u), ng.Grad(v)) - p * ng.div(v) - q * ng.div(u)
    stokes -= 1e-10 * p * q
    J = ng.BilinearForm(
        (stokes + rho * (ng.Grad(u) * w + ng.Grad(w) * u) * v).Compile() * ng.dx, condense=True
    )
    F = ng.BilinearForm(X, nonassemble=True)
    F += (stokes + rho * (ng.Grad(u) * u) * v).Compile() * ng.dx
    r, step, inverse, sizes = flow.vec.CreateVector(), flow.vec.CreateVector(), None, [1.0]
    free = ng.Projector(X.FreeDofs(), True)
    for k, share in enumerate([*stages, *[1] * 30]):
        rho.Set(share)
        F.Apply(flow.vec, r)
        sizes.append(ng.Norm((free * r).Evaluate()))
        # The answer is wanted to three digits, so it may stop far sooner than we do.
        if k > len(stages) and sizes[-1] < 1e-5 * sizes[1]:
            return w
        if inverse is None or k <= len(stages) or sizes[-1] > sizes[-2] / 30:
            J.Assemble()
            if inverse is None:
                inverse = J.mat.Inverse(X.FreeDofs(True), inverse="umfpack")
            else:
                inverse.Update()
        r.data += J.harmonic_extension_trans * r
        step.data = inverse * r
        step.data += J.harmonic_extension * step
        step.data += J.inner_solve * r
        flow.vec.data -= step
    raise ArithmeticError("NGSolve's Newton iteration did not converge")


def main() -> None:
    """Solve three times, and print the median time."""
    job, times = json.load(sys.stdin), []
    ng.SetNumThreads(1)
    mesh = build_mesh(job["points"], job["cells"])
    for _ in range(3):
        start = time.perf_counter()
        velocity = solve(mesh, job["order"], job["stages"])
        times.append(time.perf_counter() - start)
    print(json.dumps([statistics.median(times), [velocity(mesh(*at)) for at in job["places"]]]))


if __name__ == "__main__":
    main()
