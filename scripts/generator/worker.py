"""A process, or a pair of ranks, that runs one case after another, as the command line would.

It reads a request as a line of JSON, writes the run's folder, and then prints ``DONE``.
"""

import mesh_gen  # isort: skip

import gc
import json
import sys
import time
import traceback
from pathlib import Path
from typing import Any

from mpi4py import MPI
from petsc4py import PETSc

from generator.workers import DONE
from stokes_gen._common.errors import StokesGenError
from stokes_gen._flow.case import read_case
from stokes_gen._flow.job import FlowOptions, run_flow
from stokes_gen._flow.layers import with_layers
from stokes_gen._results.record import RunRecord, StoppedError
from stokes_gen._results.store import write_result

_NAP_SECONDS = 0.005
"""A rank that waits for the next request sleeps so long at a time, and leaves its core free."""


def run(file: str, folder: str, end: float | None, restart: str | None) -> RunRecord:
    """Run a case, perhaps to another end or from another run. Collective."""
    try:
        case = read_case(file, {"time.end": end} if end else None)
        assert case.mesh
        source, solver = case.mesh, dict[str, Any](case.solver)

        def read(for_layers: bool) -> mesh_gen.Domain:
            keys: dict[str, Any] = {"regions": source.regions, "scale": source.scale}
            refine = 0 if for_layers else source.refine
            return mesh_gen.read(source.file, MPI.COMM_WORLD, refine, for_layers=for_layers, **keys)

        options = FlowOptions(
            **solver,
            restart=Path(restart) if restart else None,
            progress=False,
            fields=case.output.interval is not None,
            picture=False,
        )
        layers = source.layers
        domain = with_layers(case, layers, read, options.element) if layers else read(False)
        return run_flow(case, domain, Path(folder), options)
    except Exception as error:
        cause = error.__cause__ if isinstance(error, StoppedError) else error
        meant = isinstance(cause, StokesGenError | mesh_gen.MeshError)
        return RunRecord(status="failed", message=str(cause) if meant else traceback.format_exc())


def main() -> None:
    """Serve until the input ends."""
    comm = MPI.COMM_WORLD
    while True:
        line = sys.stdin.readline() if comm.rank == 0 else None
        arrived = comm.Ibarrier()
        while not arrived.Test():
            time.sleep(_NAP_SECONDS)
        if not (line := comm.bcast(line)):
            return
        request = json.loads(line)
        record = run(**request)
        if comm.rank == 0:
            write_result(Path(request["folder"]), record)
            print(DONE, flush=True)
        gc.collect()
        PETSc.garbage_cleanup()


if __name__ == "__main__":
    gc.freeze()
    main()
