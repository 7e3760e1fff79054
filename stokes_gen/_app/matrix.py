"""Experiments that declare a ``matrix``, and scales that list ``meshes``.

Hydra's own ``hydra.sweeper.params`` is the usual way to declare a sweep. This other form can also
take several keys in step, and users' files rely on it.
"""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any

from omegaconf import DictConfig, OmegaConf

from stokes_gen._common.errors import InputError

MAX_JOBS = 10_000

SCALE_KEYS = ("meshes", "meshes_p3", "common")
"""The keys of a scale in this form."""

_TIME_LIMIT = 7200
"""The seconds that a job on a listed mesh gets, so that one which stalls cannot hold up a sweep."""


def _listed(refine: Sequence[int], ranks: Sequence[int]) -> list[dict[str, Any]]:
    pairs = zip(refine, ranks, strict=True)
    return [
        {"mesh.refine": each, "ranks": count, "time_limit": _TIME_LIMIT} for each, count in pairs
    ]


# The shipped scales in this form, which is what ${scale.meshes} means in a matrix.
_SCALES: dict[str, dict[str, Any]] = {
    "quick": {
        "common": {"ranks": 1, "time_limit": 300, "wave_number": 12.566370614359172},
        "meshes": [{"mesh.size": 0.05, "mesh.refine": [0, 1], "common": "${scale.common}"}],
        "meshes_p3": [{"mesh.size": 0.1, "mesh.refine": [0, 1], "common": "${scale.common}"}],
    },
    "workstation": {"meshes": _listed((2, 3), (2, 2)), "meshes_p3": _listed((1, 2), (2, 2))},
    "paper": {
        "meshes": _listed(range(2, 7), (2, 8, 32, 128, 512)),
        "meshes_p3": _listed(range(1, 6), (2, 8, 32, 128, 512)),
    },
}
# What conf/study.yaml takes from a level and a scale, and a list of meshes may leave unsaid.
_UNSAID = dict.fromkeys(("mesh.size", "mesh.refine", "time_limit", "wave_number")) | {"ranks": 1}


def product[T](axes: Sequence[Sequence[T]]) -> list[tuple[T, ...]]:
    """Return all combinations, unless they are too many."""
    rows = list(itertools.islice(itertools.product(*axes), MAX_JOBS + 1))
    check_count(len(rows))
    return rows


def check_count(jobs: int, cause: str = "") -> None:
    """Refuse too many jobs."""
    if jobs > MAX_JOBS:
        raise InputError(f"{cause}a sweep may have {MAX_JOBS:,} jobs at most")


def expand_matrix(matrix: Any) -> list[dict[str, Any]]:
    """Return the rows of an experiment's matrix.

    A mapping is the product of its entries, of which later ones win. An entry is a key with a
    value, a key with a list of values, or any label with a list of matrices to take in turn.
    """
    if not isinstance(matrix, Mapping):
        raise InputError(f"matrix: expected keys with their values, but found {matrix!r}")
    axes = []
    for key, entry in matrix.items():
        axis: list[dict[str, Any]] = []
        for each in entry if isinstance(entry, list) else [entry]:
            axis += expand_matrix(each) if isinstance(each, Mapping) else [{key: each}]
        axes.append(axis)
    return [{k: v for part in parts for k, v in part.items()} for parts in product(axes)]


def lists_meshes(config: DictConfig) -> bool:
    """Return whether the scale is in this form, so that its meshes replace the levels."""
    return any(key in (config.get("scale") or ()) for key in SCALE_KEYS)


def rows(config: DictConfig, scale_name: str | None, *, for_levels: bool) -> list[dict[str, Any]]:
    """Return the values that a composed configuration's matrix gives each job.

    Args:
        for_levels: Whether the scale's meshes are to stand in for a sweep over ``level``.
    """
    if "matrix" not in config and not for_levels:
        return [{}]
    whole: Any = OmegaConf.to_container(config)
    scale = _SCALES.get(scale_name or "", {})
    whole["scale"] = OmegaConf.merge(scale, whole.get("scale", {}))
    if for_levels:
        by_element = "${element}" in str(whole["mesh"]["refine"]) and whole["element"] == "P3P2"
        meshes = "${scale.meshes_p3}" if by_element else "${scale.meshes}"
        whole["matrix"] = {**_UNSAID, "meshes": meshes, **whole.get("matrix", {})}
    matrix = OmegaConf.create(whole).matrix
    is_config = OmegaConf.is_config(matrix)
    return expand_matrix(OmegaConf.to_container(matrix, resolve=True) if is_config else matrix)
