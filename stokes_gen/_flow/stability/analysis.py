"""The key ``stability``: a flow's modes or its onset, and the verdict on them."""

import math
from functools import partial
from pathlib import Path

from stokes_gen._common.errors import InputError
from stokes_gen._common.ranks import on_root
from stokes_gen._flow.analyses import Analysis
from stokes_gen._flow.case.parameters import check_fixed_mesh, uses, varied
from stokes_gen._flow.stability.onset import find_onset
from stokes_gen._flow.stability.spectrum import Spectrum, spectrum_of
from stokes_gen._flow.steady.flow import SteadyFlow
from stokes_gen._nonlinear.newton import Progress
from stokes_gen._results.painter import paint
from stokes_gen._results.record import Tree
from stokes_gen._solver.eigen.krylov_schur import slepc

_MEASURING = {"quantities", "probes", "torques"}
"""These fields of a case do not act on its flow."""


def check(flow: SteadyFlow) -> None:
    """Refuse before the solve what cannot be done after it."""
    case, key = flow.case, "stability.onset.parameter"
    slepc()
    if onset := case.stability and case.stability.onset:
        changed = uses(case, onset.parameter, key, flow.domain.parameters)
        check_fixed_mesh(case, changed, f"{key}: {onset.parameter}")
        if changed <= _MEASURING:
            raise InputError(
                f"{case.source}: {key}: the flow does not depend on {onset.parameter}, which only "
                f"{' and '.join(sorted(changed))} use"
            )
        for end in onset.between:
            try:
                varied(case, {onset.parameter: end})
            except InputError as error:
                where = f"at the end {end:g} of stability.onset.between"
                raise InputError(f"{error}, {where}") from None


def analyse(flow: SteadyFlow, progress: Progress | None) -> Analysis:
    """Return the spectrum of a converged flow, or that at its onset. Collective."""
    asked, find = flow.case.stability, partial(spectrum_of, progress=progress)
    assert asked
    results: Tree = {}
    own = flow.system.coefficients
    try:
        if onset := asked.onset:
            value, spectrum, above = find_onset(flow, asked, find, progress)
        else:
            spectrum = find(flow, asked.modes, None, asked.wavenumbers or (0,))
    finally:
        flow.system.update(own)
    if onset:
        results = {"onset": value, "parameter": onset.parameter}
        verdict = (
            f"lost {'above' if above else 'below'} {onset.parameter} = {value:.6g}, to "
            f"{_motion(spectrum)}. The modes are those there"
        )
    else:
        verdict = _verdict(spectrum)
    eigenvalues = [[each.real, each.imag] for each in spectrum.values]
    pairs, signed = zip(*(each[:2] for each in spectrum.modes.shapes), strict=True)
    results |= {"eigenvalues": eigenvalues, "residuals": [each.residual for each in pairs]}
    results |= {"verdict": verdict, "errors": [each.error for each in pairs]}
    if flow.case.axisymmetric:
        results["wavenumbers"] = [abs(m) for m in signed]
        results["precessions"] = [
            0.0 - each.value.imag / m if m else 0.0 for each, m in zip(pairs, signed, strict=True)
        ]
    results |= {"disturbances": _seen(flow), "solves": spectrum.solves, "solver": spectrum.solver}
    flow.notices += [each for each in spectrum.notices if each not in flow.notices]

    def write(folder: Path, fields: bool, picture: bool) -> None:
        spectrum.modes.write(folder, fields)
        if picture:
            on_root(flow.system.comm, lambda: paint("spectrum", folder / "spectrum.png", results))

    return Analysis(results, write, found=spectrum.modes)


def _verdict(spectrum: Spectrum) -> str:
    leading = spectrum.values[0]
    if abs(leading.real) <= spectrum.neutral:
        return f"neutral: {_motion(spectrum)} neither grows nor decays, to the solver's accuracy"
    time = math.log(2) / abs(leading.real)
    if leading.real > 0:
        return f"UNSTABLE: {_motion(spectrum)} doubles in a time of {time:.3g}"
    return f"stable: small disturbances decay, and the slowest halves in a time of {time:.3g}"


def _motion(spectrum: Spectrum) -> str:
    """Return the leading mode in words."""
    shape = spectrum.modes.shapes[0]
    waves = f" of the wavenumber {abs(shape.wavenumber)}" * shape.flow.case.axisymmetric
    if not shape.pair.value.imag:
        return f"a mode{waves} that does not oscillate"
    return f"an oscillation{waves} with the frequency {shape.pair.value.imag / math.tau:.5g}"


def _seen(flow: SteadyFlow) -> str:
    """Return which disturbances the mesh and its boundaries allow."""
    case, limits = flow.case, []
    if case.stability and (waves := case.stability.wavenumbers):
        limits.append(f"have the wavenumber {' or '.join(map(str, waves))} around the axis")
    elif flow.system.mesh.topology.dim == 2:
        limits.append("are two-dimensional")
    if planes := [name for name, each in case.boundaries.items() if each.kind == "slip"]:
        limits.append(f"are mirrored in the slip boundary ({', '.join(planes)})")
    if case.periodic:
        limits.append("repeat with the periodic faces")
    if not limits:
        return "all small ones that the mesh resolves"
    return f"only those that {', and '.join(limits)}. The real flow may be unstable to others"
