# `stokes-gen --help` shows this file. null means that the default in the comment holds.
defaults:
  - _self_
  - element: P2P1
  - method: fast
  - velocity_pc: A3_2vc  # published methods: the velocity's preconditioner
  - pc: C0_lambda_2vc    # published methods: the Schur complement's preconditioner
  - lam: auto            # published methods: the weight λ of the augmentation, or any number
  - mu: "1"              # the viscosity, or any number
  - mesh: square
  - solver: null         # a method together with its preconditioners
  - scale: quick         # experiments: their meshes, ranks and time limit
  - level: null          # experiments: one mesh, in place of those of the scale

# The problem: u/tau - div 2 mu eps(u) + grad p = f, div u = 0
problem: manufactured  # or velocity, velocity_nonsolenoidal, pressure_consistent, pressure_lumped
nodes: null            # of P3: gll, or equispaced
tau: null              # N^(-1/d) for N velocity nodes; inf is steady Stokes
wave_number: null      # of the exact solution: 16*pi in 2D, 2*pi in 3D
exact:                 # your own exact solution, as formulas in x, y, z and mu
  velocity: null       # as [y**2, x**2], without divergence
  pressure: null
mesh:
  size: null           # gmsh's cell size: 1/40 for the square, 1/16 for the cube, to suit STEP or STL
  refine: null         # uniform refinements: 2 for the square, otherwise 0
  algorithm: null      # how gmsh fills the square: frontal, delaunay or meshadapt
  file: null           # your mesh, in place of the built-in one
  tags: null           # the file with an XDMF or DOLFIN mesh's facet tags: looked for beside it
  scale: null          # a factor for the file's coordinates: 1
  regions: null        # the file's regions to keep, as [name, number, ...]: all
  layers: null         # thin cells along a geometry's walls: none, auto or {first: , count: , growth: }

# A flow. Keys of the case file, such as mu=, time.end= or boundaries.inlet=, win over the file.
case: null             # a case file, or the name of an example
restart: null          # the folder of a flow to continue

# The solver
rtol: 1e-10            # relative residual to reach; flows choose their own unless you set it
max_iterations: 1000   # limit on outer iterations
amg: auto              # published methods: boomeramg, gamg, or the first of them that is there
velocity_solve: amg    # Method 2: apply velocity_pc once, or cg to solve exactly
boundary_rows: null    # published methods: eliminated, or identity to keep given velocities unknown
coarsening: null       # their multigrid: componentwise, or scalar to treat all unknowns alike
laplacian: null        # C^Δ with a floating pressure: projected, pinned, unprojected or shifted
petsc: null            # PETSc's options, as in petsc='-ksp_view -log_view'

# The run
label: null            # its name in tables and legends: the solver's
ranks: 1               # more starts the job under MPI
repeats: 1             # solve this often from zero, and keep the shortest time
time_limit: null       # seconds for each job: none
memory_limit: null     # GiB that a job may need on one machine: what is free; inf lifts the check
budget: null           # a sweep's time, as 8h: it runs the jobs that fit, the decisive ones first
dry_run: false         # list the jobs with their estimated memory, and run nothing
folder: null           # outputs/DATE/TIME; a sweep into the same folder resumes
output:
  fields: null         # files for ParaView: true, but false in an experiment
  picture: null        # a picture of the fields: likewise

hydra:
  job:
    name: stokes-gen
  # The application makes the folders, so that two runs never share one.
  run:
    dir: outputs
  sweep:
    dir: outputs
    subdir: .
  output_subdir: null
  sweeper:
    params: {}
