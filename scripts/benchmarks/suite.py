"""What the benchmark compares. This module needs neither DOLFINx nor MPI."""

from dataclasses import dataclass, replace

SOLVERS = {
    "fast": "fast",
    "call": "fast, a whole call",
    "copies": "fast, a copy on each rank",
    "avx2": "fast, AVX2",
    "stock": "stock PETSc, GAMG",
    "boomeramg": "stock PETSc, BoomerAMG",
    "mumps": "MUMPS",
    "schur": "Method 1",
    "coupled": "Method 2",
}

STRETCHED = {
    "layer": "a channel whose cells flatten toward both walls",
    "layer3d": "the same in 3D",
    "pipe": "a pipe of curved cells that flatten toward its wall",
    "grid": "the unit square in equal rectangles, each cut in two",
    "squeezed": "the unstructured square, squeezed",
    "plates": "the unit cube in equal boxes that are short in one direction",
    "needles": "the same, short in two directions",
}
_SOLID = ("cube", "layer3d", "pipe", "plates", "needles")


@dataclass(frozen=True)
class Case:
    """A mesh and an element, with the manufactured force and boundary values.

    Attributes:
        shape: "square", "cube", one of ``STRETCHED``, or the path of a mesh file. Layers and files
            have an outlet, without a condition, where x is greatest.
        size: The cell size of the built-in shapes.
        refine: The number of uniform refinements.
        element: "P2P1" or "P3P2".
        viscosity: A shape of ``validation.viscosity.Varying``. The case is then that steady
            problem, whatever μ is asked for.
        aspect: The length of the most stretched cells over their height.
        nodal: Whether the force is given by its values at the velocity nodes.
    """

    shape: str
    size: float = 1 / 40
    refine: int = 0
    element: str = "P2P1"
    viscosity: str | None = None
    aspect: float = 200
    nodal: bool = False

    def small(self) -> "Case":
        """Return a case that needs the same compiled code, and little time."""
        return replace(self, size=1 / 6 if self.shape in _SOLID else 1 / 12, refine=0)


@dataclass(frozen=True)
class Entrant:
    """One of ``SOLVERS`` on one case."""

    solver: str
    case: Case
    ranks: int = 1

    @property
    def label(self) -> str:
        """Its name in a table."""
        return SOLVERS[self.solver] + (f", {self.ranks} ranks" if self.ranks > 1 else "")


def field(case: Case, *solvers: str) -> list[Entrant]:
    """Return ``fast`` and its peers on one case; by default the three that every case has."""
    peers = solvers or ("stock", "boomeramg", "mumps")
    if "call" in peers:  # It takes the place of ``fast``, and a force that needs no assembly.
        return [
            Entrant(solver, replace(case, nodal=True)) for solver in dict.fromkeys(("call", *peers))
        ]
    return [Entrant(solver, case) for solver in dict.fromkeys(("fast", *peers))]


MESH_1, _MESH_2, _MESH_3 = (Case("square", refine=refine) for refine in (2, 3, 4))

CONTESTS = {
    "square": field(MESH_1, *(solver for solver in SOLVERS if solver not in ("call", "copies"))),
    "million": field(_MESH_2),
    "cubic": field(Case("square", refine=1, element="P3P2")),
    "cube": field(Case("cube", 1 / 20), "avx2", "stock", "boomeramg", "mumps"),
    "layer": field(Case("layer")),
    "factorised": [
        entrant
        for case in (
            MESH_1,
            Case("square", refine=1, element="P3P2"),
            Case("cube", 1 / 20),
            Case("layer", 1 / 100),
        )
        for entrant in field(case, "call", "mumps")
    ],
    "viscosity": [
        *field(replace(MESH_1, viscosity="slope"), "stock", "boomeramg"),
        *field(Case("cube", 1 / 20, viscosity="slope"), "stock", "boomeramg"),
        *field(replace(MESH_1, viscosity="core"), "boomeramg"),  # GAMG does not converge here.
        *field(Case("cube", 1 / 20, viscosity="core"), "stock", "boomeramg"),
    ],
    "scaling": [
        *(Entrant("fast", case, ranks) for case in (MESH_1, _MESH_3) for ranks in (1, 2)),
        Entrant("fast", _MESH_2, 2),
        Entrant("copies", _MESH_2, 2),  # They exchange nothing, so they show what the cores allow.
    ],
}
