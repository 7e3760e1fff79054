"""Dyes that hardly diffuse: their bounds, their amounts, and how much they are smeared."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from dolfinx.mesh import create_rectangle
from mpi4py import MPI
from scipy.special import erf

from stokes_gen._flow.interface import Flow
from stokes_gen._operator.faces import Face
from stokes_gen._operator.spaces import with_ghosts
from validation.benchmarks import run_example
from validation.table import Range, Row

_MIXER = str(Path(__file__).with_name("cases") / "mixer.yaml")

_UNMIXED = 0.25
"""The variance of two equal streams of 0 and 1."""

_PECLET = 1e4
"""That of the mixing layer, for the channel's length."""


class Mixed(NamedTuple):
    """What a mixer's dye does.

    Attributes:
        outside: How far its nodes leave the range from 0 to 1.
        mean: That of the field at the outlet, weighted by the flow; likewise ``variance``.
    """

    outside: float
    mean: float
    variance: float


def mixed(**keys: Any) -> Mixed:
    """Return that of the T mixer."""
    flow = run_example(_MIXER, **keys)
    system, state = flow.system, flow.state
    face = Face(system.V, flow.equations.data.facets("outlet"))
    u = face.phi @ with_ghosts(system.V, state.x[: system.n_u], 3)[face.nodes]
    c = face.values(with_ghosts(system.V, state.scalars[0])[:, 0])
    weights = face.weights * (u * face.normals).sum(axis=2)
    whole, first, second = (system.comm.allreduce((weights * c**k).sum()) for k in range(3))
    outside = abs(flow.measurements.columns()["ranges/c"] - 0.5).max() - 0.5
    return Mixed(outside, first / whole, second / whole - (first / whole) ** 2)


def mixer() -> Iterator[Row | Range]:
    """T mixer."""
    for power in (4, 6):
        found = {}
        for refine, name in enumerate(("coarse", "fine")):
            keys = {"parameters.peclet": 10**power, "mesh.refine": refine}
            found[name] = ours = mixed(**keys)
            plain, start = mixed(**keys, stabilisation="none"), f"Pe 1e{power}, {name}:"
            yield Row(f"{start} distance outside the bounds", ours.outside, 0, 1e-12)
            yield Row(f"{start} mean at the outlet", ours.mean, 0.5, 1e-4)
            yield Range(f"{start} variance there", ours.variance, (0.6 * _UNMIXED, _UNMIXED))
            yield Range(f"{start} that over `none`'s", ours.variance / plain.variance, (0.8, 1.1))


def layer_error(cells: int, element: str = "P2P1", stabilisation: str = "auto") -> float:
    """Return the root mean square error of a mixing layer, on cells that do not follow the flow."""

    def exact(x: Any) -> Any:  # It solves the whole equation, with the diffusion along the stream.
        return (1 + erf(x[1] * np.sqrt(_PECLET / 2 / (np.hypot(x[0], x[1]) + x[0])))) / 2

    mesh = create_rectangle(MPI.COMM_WORLD, [[1, -0.12], [2, 0.12]], (cells, cells))
    x, y = mesh.geometry.x.T[:2]
    y += 0.015 * np.sin(2 * np.pi * x) * np.cos(np.pi * y / 0.24)
    dye = {"diffusivity": 1 / _PECLET, "boundaries": {"default": {"value": exact}}}
    case = {"mu": 1, "equations": "stokes", "boundaries": {"default": {"velocity": [1, 0]}}}
    keys = {"scalars": {"c": dye}, "element": element, "stabilisation": stabilisation}
    flow = Flow(mesh, case | keys)
    flow.run()
    c = flow.scalars["c"]
    nodes = c.function_space.dofmap.index_map
    errors = (c.x.array - exact(c.function_space.tabulate_dof_coordinates().T))[: nodes.size_local]
    return math.sqrt(mesh.comm.allreduce(errors @ errors) / nodes.size_global)


def mixing_layer() -> Iterator[Row | Range]:
    """Mixing layer."""
    for element, order in (("P2P1", 3), ("P3P2", 4)):
        coarse, fine = (layer_error(cells, element) for cells in (24, 48))
        plain = layer_error(48, element, "none")
        yield Range(f"{element}: order", math.log2(coarse / fine), (order - 0.5, order + 1))
        yield Range(f"{element}: error over `none`'s", fine / plain, (0.5, 1.01))
