"""The shell around hypre against PETSc's own PCHYPRE, on the same matrices.

    python tests/study/against_pchypre.py write DIR
    python tests/study/against_pchypre.py shell DIR
    /usr/bin/python3 tests/study/against_pchypre.py pchypre DIR

The last needs only a petsc4py with hypre, such as Debian's python3-petsc4py-real. The last two
print the same table, and may each run under their own mpiexec.
"""

import sys
from pathlib import Path

# Each matrix's block size and strong threshold.
MATRICES = {"A3": (2, 0.1), "A2": (2, 0.7), "M_V": (2, 0.1), "M_Q": (1, 0.1), "M_Q+L_Q": (1, 0.1)}


def write(folder):
    """Store the matrices of the paper's square, refined once, at μ = 1, with random right sides."""
    import numpy as np
    import ufl

    import mesh_gen
    from stokes_gen._linalg.amg import without_zeros
    from stokes_gen._linalg.assembled import helmholtz
    from stokes_gen._manufactured import Manufactured, default_tau, taylor_hood
    from stokes_gen._preconditioners.blocks import Blocks
    from stokes_gen._system import StokesSystem

    V, Q = taylor_hood(mesh_gen.square(refine=1).mesh)
    tau = default_tau(V)
    system = StokesSystem(V, Q, Manufactured(V, Q, 1.0, tau).bcs, 1.0, tau)
    blocks = Blocks(system, 0.0, "boomeramg", 1e-10)
    laplacian = helmholtz(system, ufl.TrialFunction(V), ufl.TestFunction(V), "gradient")
    matrices = [blocks.velocity_matrix(laplacian), blocks.A, blocks.M_V, blocks.M_Q]
    folder.mkdir(parents=True, exist_ok=True)
    for name, matrix in zip(MATRICES, [*matrices, blocks.M_Q + blocks.L_Q], strict=True):
        b = matrix.createVecLeft()
        b.array[:] = np.random.default_rng(0).standard_normal(b.local_size)
        file = PETSc.Viewer().createBinary(str(folder / name), "w")
        without_zeros(matrix).view(file)
        b.view(file)
        file.destroy()


def shell(matrix, threshold, rtol):
    from stokes_gen._linalg.inverse import multigrid

    return multigrid("check", "boomeramg", matrix, matrix, rtol, threshold)[0]


def pchypre(matrix, threshold, rtol):
    """The same solver as the paper states it, with no code of this project."""
    iterated = f"-ksp_type richardson -ksp_norm_type unpreconditioned -ksp_rtol {rtol}"
    options = PETSc.Options()
    options.clear()
    options.insertString(
        f"{iterated if rtol else '-ksp_type preonly -pc_hypre_boomeramg_max_iter 2'} "
        "-pc_type hypre -pc_hypre_boomeramg_coarsen_type Falgout "
        "-pc_hypre_boomeramg_relax_type_all Chebyshev "
        f"-pc_hypre_boomeramg_strong_threshold {threshold}"
    )
    ksp = PETSc.KSP().create()
    ksp.setOperators(matrix)
    ksp.setFromOptions()
    return ksp


def count(folder, multigrid):
    PETSc.Sys.Print("matrix    CG with 2Vc  cycles of th  norm of 2Vc")
    for name, (block_size, threshold) in MATRICES.items():
        file, matrix = PETSc.Viewer().createBinary(str(folder / name)), PETSc.Mat().create()
        matrix.setBlockSize(block_size)
        x, b = matrix.load(file).createVecs()
        b.load(file)
        cycles, iterated = (multigrid(matrix, threshold, rtol) for rtol in (None, 1e-10))
        cg = PETSc.KSP().create()
        cg.setType("cg")
        cg.setPC(cycles.pc)
        cg.setTolerances(rtol=1e-10)
        for ksp in (cg, iterated, cycles):
            ksp.solve(b, x)
        PETSc.Sys.Print(f"{name:10}{cg.its:11}{iterated.its:14}  {x.norm():.12e}")


if __name__ == "__main__":
    task, folder = sys.argv[1], Path(sys.argv[2])
    if task != "pchypre":
        import mesh_gen._stack  # noqa: F401
    from petsc4py import PETSc

    if task == "write":
        write(folder)
    else:
        count(folder, {"shell": shell, "pchypre": pchypre}[task])
