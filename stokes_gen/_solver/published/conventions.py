"""Choices that change the published methods' iterations but not their solutions."""

from dataclasses import dataclass

from stokes_gen._common.errors import InputError

CHOICES = {
    "boundary_rows": ("eliminated", "identity"),
    "coarsening": ("componentwise", "scalar"),
    "velocity_solve": ("amg", "cg"),
    "laplacian": ("projected", "pinned", "unprojected", "shifted"),
}
"""The values of each, the default first."""


@dataclass(frozen=True)
class Conventions:
    """How the velocity's matrices are handed to the Krylov methods and to multigrid.

    Attributes:
        boundary_rows: "eliminated" moves the given velocities to the right side, so that A stays
            symmetric. "identity" keeps them as unknowns, each with a row of the identity and with
            its column in place, so that the iteration has to find them too.
        coarsening: "componentwise" tells multigrid that a node has d components, which it then
            coarsens apart. "scalar" lets it treat all unknowns alike.
        velocity_solve: What Ã⁻¹ is in Method 2. "amg" applies ``velocity_pc`` once. "cg" is the
            paper's text read literally: CG on A_λ to the tolerance, preconditioned by that.
        laplacian: How C^Δ treats the constant pressures, which L_Q annihilates in an enclosed
            flow. "projected" removes them from what goes into the Schur preconditioner and from
            what comes out. The others remove nothing: "pinned" holds one pressure at zero,
            "unprojected" hands the singular L_Q to multigrid, and "shifted" inverts M_Q + L_Q.
    """

    boundary_rows: str = "eliminated"
    coarsening: str = "componentwise"
    velocity_solve: str = "amg"
    laplacian: str = "projected"

    def __post_init__(self) -> None:
        for name, choices in CHOICES.items():
            if (value := getattr(self, name)) not in choices:
                raise InputError(f"unknown {name} {value!r}; choose from {', '.join(choices)}")

    @property
    def keeps_columns(self) -> bool:
        """Whether the given velocities stay among the unknowns."""
        return self.boundary_rows == "identity"
