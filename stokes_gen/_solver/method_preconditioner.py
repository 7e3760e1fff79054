"""Another method as the preconditioner of a Krylov method."""

import math

import numpy as np

from stokes_gen._operator.kernels.library import Step, Steps
from stokes_gen._operator.matrix_free.operator import Array
from stokes_gen._solver.krylov import Preconditioner
from stokes_gen._solver.method import LinearOperator, Method
from stokes_gen._solver.profile import timed_steps

_OF_CROSSING = 0.1
"""A step of this share of the time in which the flow crosses the domain resembles convection."""


class MethodPreconditioner(Preconditioner):
    """Applies a method's rough solve.

    One that factorises takes the operator itself. Any other solves a Stokes problem, whose
    mass term stands in for the convection, unless it is that of a step ``in_time``.
    """

    dtype = np.float64

    def __init__(self, operator: LinearOperator, method: Method, in_time: bool = False) -> None:
        self._operator, self._method, self._in_time = operator, method, in_time
        system = method.system
        self.weights, self.amg = system.operator().kernels.zeros(system.layout.size), method.amg

    def build(self) -> None:
        operator, method, system = self._operator, self._method, self._method.system
        if method.operator is not operator and not self._in_time:
            w = np.zeros(system.n_u) if operator.momentum is None else operator.momentum
            momentum = math.sqrt(system.comm.allreduce(w @ system.mass(w)) / system.volume)
            crossing = system.length / momentum if momentum else math.inf
            system.update(operator.coefficients.changed(tau=_OF_CROSSING * crossing))
        if method.operator is operator:
            method.set_up()
        else:
            method.follow()
        self.notices = method.notices
        squares = system.row_weights(system.coefficients) ** 2
        squares[system.constraints.fixed_rows] = 0
        system.layout.pack(squares, self.weights)

    def apply(self, v: Array, z: Array) -> Steps:
        layout, solve = self._method.system.layout, self._method.approximate
        step = Step("another method", lambda: layout.pack(solve(layout.unpack(v)), z))
        return timed_steps("system_pc", [step])
