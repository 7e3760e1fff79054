"""Compares each term's and each boundary's Jacobian with its residual, and with its transpose.

Rank 0 prints the relative errors as JSON.
"""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
from mpi4py import MPI

import mesh_gen
from stokes_gen import Flow
from stokes_gen._operator.forms.term import switched_on
from stokes_gen._operator.spaces import node_positions

SHAPES = {
    "disc": """Disk(1) = {0, 0, 0, 1}; Rectangle(2) = {-2, -2, 0, 1.3, 4};
        BooleanDifference{Surface{1}; Delete;}{Surface{2}; Delete;} Mesh.MeshSizeMax = 0.3;""",
    "ball": """Sphere(1) = {0, 0, 0, 1}; Box(2) = {-2, -2, -2, 1.3, 4, 4};
        BooleanDifference{Volume{1}; Delete;}{Volume{2}; Delete;} Mesh.MeshSizeMax = 0.9;""",
    "hole": """Rectangle(1) = {-0.7, -1, 0, 1.7, 2}; Disk(2) = {0, 0, 0, 0.4};
        BooleanDifference{Surface{1}; Delete;}{Surface{2}; Delete;} Transfinite Curve{:} = 9;""",
    "layers": """Rectangle(1) = {-0.7, -1, 0, 1.7, 2}; Transfinite Curve{1, 3} = 4;
        Transfinite Curve{2, -4} = 9 Using Progression 2; Transfinite Surface{1};""",
    "baffle": """Rectangle(1) = {-0.7, -1, 0, 1.7, 2}; Point(5) = {0, -0.5, 0};
        Point(6) = {0.3, 0.5, 0}; Line(5) = {5, 6}; Curve{5} In Surface{1}; Mesh.MeshSizeMax = 0.4;
        Physical Curve("baffle") = {5}; Physical Surface("fluid") = {1};""",
}
WHERE = {"inlet": "x == -0.7", "outlet": "x > 0.7", "roof": "y > 0.8"}
HEAT = {"diffusivity": "0.003*(2 + x)", "initial": "x", "boundaries": {"inlet": {"value": "y"}}}
EXCHANGE = {"inlet": {"value": 1}, "roof": {"transfer": 2, "ambient": 1}, "outlet": {"flux": 1}}
CARREAU = {"carreau": {"mu_0": 0.1, "mu_inf": 0.01, "lam": 1, "n": 0.5}}
WINDKESSEL = {"windkessel": {"proximal": 1, "distal": 2, "capacitance": 0.1}}
STEPS = {"time": {"end": 1, "step": 0.1}}
STREAMLINE = {"stabilisation": "streamline"}
BUOYANT = {"scalars": {"T": HEAT}, "force": [0, "T + T^2"]}

CASES = {
    "stokes": {"equations": "stokes"},
    "convection and backflow": {},
    "a step": STEPS,
    "an explicit step": {"time": STEPS["time"] | {"convection": "explicit"}},
    "force": {"force": ["y", "x*x"]},
    "drag": {"permeability": "0.2*exp(T + x)", "scalars": {"T": HEAT}},
    "viscosity of the shear rate": {"mu": CARREAU},
    "viscosity of a scalar": {"mu": "0.1*exp(-T)", "scalars": {"T": HEAT}},
    "buoyancy": BUOYANT | STEPS,
    "sources and exchange": {
        "force": [0, "T"],
        "scalars": {
            "T": HEAT | {"boundaries": EXCHANGE},
            "c": {"diffusivity": 1, "source": "T*T - c*exp(T)"},
        },
    },
    "capacity, backflow and contact": {
        "shape": "baffle",
        "force": [0, "T"],
        "boundaries": {"baffle": "wall"},
        "scalars": {
            "T": {
                "conductivity": "0.01*(2 + x)",
                "capacity": "3 + y",
                "boundaries": {"outlet": {"backflow": "y"}, "baffle": {"contact": "2 + y"}},
            }
        },
    },
    "streamline": STREAMLINE,
    "streamline with Carreau's law": STREAMLINE | {"mu": CARREAU, "element": "P3P2"},
    "streamline with a law in pores": (
        STREAMLINE | {"mu": CARREAU, "permeability": "0.2*exp(T + x)", "scalars": {"T": HEAT}}
    ),
    "streamline with all else": (
        STREAMLINE | STEPS | BUOYANT | {"mu": "0.02*exp(x - T)", "permeability": "2 + T*T"}
    ),
    "rotation": {"rotation": {"speed": 2}, "boundaries": {"default": "turning_wall"}},
    "large eddies": STEPS | {"turbulence": "wale"},
    "flow_rate": {"boundaries": {"inlet": {"flow_rate": 1}}},
    "enclosed": {"boundaries": {"inlet": "wall", "outlet": "wall"}},
    "slip": {"boundaries": {"default": "slip"}},
    "pressure": {"boundaries": {"inlet": {"pressure": "1 + y"}}},
    "grad-div": {"shape": "layers", "mu": 1e-4},
    "openings that feed": {
        "drift": lambda x, y: [0.4 - 0.3 * x, 0.1 - y / 4],
        "mu": 4e-5,
        "boundaries": {"inlet": {"pressure": 1}, "roof": "outflow"},
    },
    "traction": {"boundaries": {"roof": {"traction": [1, "x"]}}},
    "resistance": {"boundaries": {"outlet": {"resistance": 3}, "roof": {"resistance": 1}}},
    "windkessel": STEPS | {"boundaries": {"outlet": WINDKESSEL, "roof": "outflow"}},
    "periodic": {
        "shape": "hole",
        "where": {"inlet": "x == -0.7", "outlet": "x == 1", "floor": "y == -1", "roof": "y == 1"},
        "periodic": [["floor", "roof"]],
    },
    "a ball": STREAMLINE
    | {
        "shape": "ball",
        "force": [0, 0, "T"],
        "scalars": {"T": HEAT},
        "boundaries": {"inlet": {"flow_rate": 1}, "outlet": {"resistance": 1}, "default": "slip"},
    },
}


def curved(shape):
    """Return one of the ``SHAPES``, with curved cells."""
    path = Path(f"{shape}.geo")
    if MPI.COMM_WORLD.rank == 0:
        path.write_text(f'SetFactory("OpenCASCADE"); {SHAPES[shape]} Mesh.ElementOrder = 2;\n')
    MPI.COMM_WORLD.barrier()
    return mesh_gen.read(path)


def case_of(keys):
    boundaries = {"inlet": {"velocity": ["0.5 - y*y", 0]}, "outlet": "outflow", "default": "wall"}
    case = {"mu": 0.02, "rho": 1.5, "where": WHERE, "time": "steady"} | keys
    case.pop("shape", None)
    case.pop("drift", None)
    return case | {"boundaries": boundaries | keys.get("boundaries", {})}


def errors(domain, keys):
    """Return those at a random state, in which the fluid also enters through the outlet."""
    case = case_of(keys)
    simulation = Flow(domain, case)._flow
    problem, equations, system = simulation.problem, simulation.equations, simulation.system
    unknowns, circuits = problem.unknowns, equations.data.circuits
    rng = np.random.default_rng(system.comm.rank)

    def random(size):
        return rng.uniform(-1, 1, size)

    def direction():
        x = random(unknowns.size)
        x[unknowns.outlets] = system.comm.bcast(x[unknowns.outlets])  # All ranks hold these.
        return unknowns.free(x)

    def dot(x, y):
        shared = x[unknowns.outlets] @ y[unknowns.outlets] * (system.comm.rank > 0)
        return system.comm.allreduce(x @ y - shared)

    def gap(a, b):
        """Return the largest relative difference of any field's rows."""
        parts = zip(
            *([*unknowns.by_field(e).values(), e[unknowns.outlets]] for e in (a, b)), strict=True
        )
        sizes = [(system.norm(x - y), system.norm(y)) for x, y in parts]
        return max((difference / size for difference, size in sizes if difference), default=0)

    scalars, parameters = equations.initial_scalars(), equations.parameters()
    if case["time"] != "steady":
        law = circuits and circuits.step_law([10, -10], [circuits.initial])
        past = {"past_velocity": random(system.n_u), "past_scalars": random(scalars.shape)}
        past |= {"resolved": random(system.n_u)} if "turbulence" in case else {}
        given = random(system.n_u) if "convection" in case["time"] else None
        parameters = equations.parameters(
            0.1, outlets=law, rate=10.0, skew=0.7, convecting=given, **past
        )
    x = problem.join(parameters.t, np.zeros(system.size), scalars, circuits and circuits.initial)
    x = problem.moved(x, direction() / 2)
    if drift := keys.get("drift"):
        x[: system.n_u] += np.transpose(drift(*node_positions(system.V).T)).ravel()[: system.n_u]
    now, d, e, h = problem.evaluate(x, parameters), direction(), direction(), 1e-6

    above, below = (problem.evaluate(x + s * d, parameters).r for s in (h, -h))
    Jd = problem.linearise(now).apply(d)
    found = {"jacobian": gap(unknowns.free_rows(Jd.copy()), (below - above) / (2 * h))}
    Md = problem.jacobian.mass(d)
    if equations.convective:
        shifted = problem.linearise(now, problem.linearisation(now, shift=3.0)).apply(d)
        found["mass"] = gap(shifted, Jd + 3 * Md)
    transposed = problem.linearise(now, problem.linearisation(now, transposed=True))
    for name, forward, backward in ("", Jd, transposed.apply), (" mass", Md, transposed.mass):
        size = np.sqrt(dot(forward, forward) * dot(e, e)) or 1
        found["transposed" + name] = abs(dot(forward, e) - dot(d, backward(e))) / size
    found["purity"] = system.norm(problem.evaluate(x, replace(parameters)).r - now.r)
    used = [*switched_on(problem.terms(parameters), now.data), *equations.data.objects.values()]
    return {"errors": found, "used": sorted({type(each).__name__ for each in used})}


if __name__ == "__main__":
    domains = {shape: curved(shape) for shape in SHAPES}
    found = {name: errors(domains[keys.get("shape", "disc")], keys) for name, keys in CASES.items()}
    if MPI.COMM_WORLD.rank == 0:
        print(json.dumps(found))
