"""Run flows with known answers, and print our values beside the references."""

import argparse
import sys
from collections.abc import Sequence

from mpi4py import MPI

from stokes_gen._common.errors import StokesGenError
from validation import (
    averaged,
    axisymmetric,
    bars,
    benchmarks,
    conjugate,
    dyes,
    eddies,
    engineering,
    exact,
    long_steps,
    materials,
    plate,
    rotation,
    shapes,
    stability,
    steady,
    symmetry,
    taylor,
    tutorials,
    viscosity,
)
from validation.table import HEADER

_CHECKS = {
    "poiseuille": ("Poiseuille", exact.poiseuille),
    "order": ("Known solution", exact.order),
    "pipe": ("Pipe", benchmarks.pipe),
    "cavity": ("Cavity, Re 1000", benchmarks.cavity),
    "cavity_5000": ("Cavity, Re 5000", steady.cavity_5000),
    "cavity_10000": ("Cavity, Re 10,000", steady.cavity_10000),
    "cubic_cavity": ("Cubic cavity, Re 1000", steady.cubic_cavity),
    "step": ("Step, Re 800", steady.step),
    "plate": ("Flat plate", plate.plate),
    "cylinder_2d1": ("Cylinder 2D-1", benchmarks.cylinder_2d1),
    "cylinder_2d2": ("Cylinder 2D-2", benchmarks.cylinder_2d2),
    "cylinder_2d3": ("Cylinder 2D-3", benchmarks.cylinder_2d3),
    "cylinder_3d1z": ("Cylinder 3D-1Z", benchmarks.cylinder_3d1z),
    "cylinder_2d2_fine": ("Cylinder 2D-2, refined", benchmarks.cylinder_2d2_fine),
    "cylinder_2d3_fine": ("Cylinder 2D-3, refined", benchmarks.cylinder_2d3_fine),
    "bounded": ("Long steps", long_steps.bounded),
    "tiny_cells": ("Tiny cells", long_steps.tiny_cells),
    "time_tolerance": ("Time tolerance", long_steps.tolerances),
    "tolerance": ("Default tolerance", benchmarks.tolerance),
    "viscosity": ("Varying viscosity", viscosity.smooth),
    "inclusions": ("Stiff inclusions", viscosity.stiff_inclusions),
    "channels": ("Channels", materials.channels),
    "heated_cavity": ("Heated cavity", materials.heated_cavity),
    "blankenbach": ("Blankenbach", materials.blankenbach),
    "mixer": ("T mixer", dyes.mixer),
    "mixing_layer": ("Mixing layer, Pe 1e4", dyes.mixing_layer),
    "thick_walls": ("Thick walls", conjugate.thick_walls),
    "graetz": ("Graetz limits", conjugate.graetz),
    "cold_plate": ("Cold plate", conjugate.cold_plate),
    "cold_plate_3d": ("Cold plate in 3D", conjugate.cold_plate_3d),
    "periodic": ("Periodic cells", materials.periodic),
    "womersley": ("Womersley, α = 6", engineering.womersley),
    "windkessel": ("Windkessel", engineering.windkessel),
    "couette": ("Couette", engineering.couette),
    "prisms": ("Prism layers", engineering.prism_layers),
    "sphere": ("Sphere", axisymmetric.sphere),
    "disc": ("Von Kármán's disc", axisymmetric.disc),
    "nozzle": ("Nozzle, beside 3D", axisymmetric.nozzle),
    "half_plane": ("Iterations, over a plane's", axisymmetric.iterations),
    "frames": ("Couette flow in three frames", rotation.frames),
    "tank": ("Stirred tank", rotation.tank),
    "ekman": ("Ekman layers", rotation.ekman),
    "turbulent_plate": ("Turbulent plate", averaged.plate),
    "turbulent_channel": ("Turbulent channel", averaged.channel),
    "turbulent_pipe": ("Turbulent pipe", averaged.pipe),
    "turbulent_aerofoil": ("NACA 0012", averaged.aerofoil),
    "turbulent_step": ("Turbulent step", averaged.step),
    "turbulent_variations": ("Turbulent variations", averaged.variations),
    "taylor_green": ("Taylor–Green vortex, WALE", eddies.taylor_green),
    "taylor_green_plain": ("Taylor–Green vortex, no model", eddies.without_model),
    "bars_fitted": ("Error bars, fitted", bars.fitted),
    "bars_unseen": ("Error bars, held out", bars.unseen),
    "accuracy_2d1": ("Accuracy, cylinder 2D-1", bars.cylinder),
    "accuracy_3d1z": ("Accuracy, cylinder 3D-1Z", bars.cylinder_3d),
    "accuracy_heated": ("Accuracy, heated cavity", bars.heated_cavity),
    "accuracy_orifice": ("Accuracy, orifice", bars.orifice),
    "onset_cylinder": ("Onset, cylinder", stability.cylinder),
    "onset_benard": ("Onset, Rayleigh–Bénard", stability.benard),
    "onset_expansion": ("Onset, sudden expansion", stability.expansion),
    "onset_sphere": ("Onset, sphere", symmetry.wake),
    "onset_vortices": ("Onset, Taylor's vortices", symmetry.vortices),
    "spirals": ("Spiral modes", symmetry.spirals),
    "wavenumbers": ("Wavenumbers, beside 3D", symmetry.vessel),
    "orszag": ("Poiseuille, Re 10,000", stability.orszag),
    "growth": ("Growth in time, cylinder", stability.growth),
    "taylor": ("Taylor tests", taylor.taylor_tests),
    "shape_cylinder": ("Shape gradient, cylinder", shapes.cylinder),
    "shape_sphere": ("Shape gradient, sphere", shapes.sphere),
    "fit_tutorial": ("Tutorial, a fitted law", tutorials.fit),
    "shape_tutorial": ("Tutorial, a better strut", tutorials.shape),
    "shape_revolved": ("Shape gradient, half plane", axisymmetric.shape_gradient),
}


def main(argv: Sequence[str] | None = None) -> int:
    """Print the table; return 1 if a value is further from its reference than is allowed."""
    parser = argparse.ArgumentParser(prog="scripts/validate", description=__doc__)
    parser.add_argument("flows", nargs="*", help=f"any of {', '.join(_CHECKS)}; all by default")
    names = parser.parse_args(argv).flows or list(_CHECKS)
    if unknown := [name for name in names if name not in _CHECKS]:
        parser.error(f"unknown flow {unknown[0]!r}; choose from {', '.join(_CHECKS)}")

    def show(line: str) -> None:
        if MPI.COMM_WORLD.rank == 0:
            print(line, flush=True)

    show(HEADER)
    passed = True
    for title, check in (_CHECKS[name] for name in names):
        try:
            for k, row in enumerate(check()):
                show(row.markdown("" if k else title))
                passed &= row.passed
        except StokesGenError as error:
            show(f"| {title} | **failed**: {error} | | | | |")
            passed = False
    return int(not passed)


if __name__ == "__main__":
    sys.exit(main())
