"""Eliminates the outlets' pressures from a bordered system, by its small Schur complement.

That is exact for the outlets' own equations, however large a resistance is. Responses that are
rough or old only leave a residual in the flow, which costs further iterations.
"""

from collections.abc import Callable

import numpy as np

from stokes_gen._operator.border import Border
from stokes_gen._operator.spaces import Vector
from stokes_gen._operator.system import StokesSystem

RESPONSE_REDUCTION = 1e-3
"""Each response is solved this far, so that one elimination gains about three digits."""


class SchurComplement:
    """The flow's responses to a unit load on each outlet. Construction and calls are collective.

    Args:
        solve: Returns about K⁻¹r for a free r.
        transposed: Whether K is.
    """

    def __init__(
        self,
        system: StokesSystem,
        border: Border,
        solve: Callable[[Vector], Vector],
        transposed: bool = False,
    ) -> None:
        self._responses = responses = np.zeros((border.weights.shape[0], system.size))
        for k in range(len(responses) - border.alone):
            load = np.pad(border.weights[[k]].toarray()[0], (0, system.n_p))
            responses[k] = solve(system.free(load))
        if border.alone:  # Equal loads move nothing, and only change the pressure's level.
            responses[-1] = -responses.sum(axis=0)
            responses[-1, system.n_u :] += 1 if transposed else -1
        self._flows = np.column_stack([border.flows(each) for each in responses])

    def __call__(self, border: Border, flow: Vector, r: Vector) -> Vector:
        """Return the whole solution, given K⁻¹ of the flow's right side, and the outlets' own."""
        matrix = np.eye(r.size) - border.rows @ self._flows @ border.columns
        right = r - border.rows @ border.flows(flow)
        finite = np.isfinite(matrix).all()
        pressures = np.linalg.solve(matrix, right) if finite else np.full(r.size, np.nan)
        return np.concatenate([flow - (border.columns @ pressures) @ self._responses, pressures])
