"""What flows on one mesh can share, if they differ only in the values of their parameters."""

from dataclasses import dataclass, field

import numpy as np
from dolfinx import fem

from stokes_gen._common.kept import Kept
from stokes_gen._flow.boundaries.assignment import Assignment
from stokes_gen._flow.boundaries.conditions import Conditions
from stokes_gen._operator.constraints import Constraints
from stokes_gen._solver.flow_solver import FlowSolver


@dataclass(frozen=True)
class SetUp:
    """The parts of a flow that hold none of the case's numbers, or follow them by themselves.

    Attributes:
        solver: With its operator, numbering and preconditioners; None if the nodes have moved.
        kept: What else depends on the mesh, and on few of the parameters or none.
    """

    assignment: Assignment
    V: fem.FunctionSpace
    Q: fem.FunctionSpace
    solver: FlowSolver | None = None
    kept: Kept = field(default_factory=lambda: Kept(keeps=False))

    def solver_for(self, conditions: Conditions) -> FlowSolver | None:
        """Return the solver, unless other nodes are held, as a porous wall may ask. Collective."""
        if self.solver is None:
            return None
        old = self.solver.system.constraints
        new = Constraints(self.V, conditions.bcs, conditions.slip)
        same = np.array_equal(old.fixed, new.fixed) and np.array_equal(
            old.slip.projectors, new.slip.projectors
        )
        return None if self.V.mesh.comm.allreduce(not same) else self.solver
