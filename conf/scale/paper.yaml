# The paper's meshes 1 to 5, at 268,000 to 68 million dofs, on the ranks that it used.
meshes:
  - {mesh.refine: 2, ranks: 2, time_limit: 7200}
  - {mesh.refine: 3, ranks: 8, time_limit: 7200}
  - {mesh.refine: 4, ranks: 32, time_limit: 7200}
  - {mesh.refine: 5, ranks: 128, time_limit: 7200}
  - {mesh.refine: 6, ranks: 512, time_limit: 7200}
# For P3/P2 there is one refinement fewer, so that the pressure has as many nodes.
meshes_p3:
  - {mesh.refine: 1, ranks: 2, time_limit: 7200}
  - {mesh.refine: 2, ranks: 8, time_limit: 7200}
  - {mesh.refine: 3, ranks: 32, time_limit: 7200}
  - {mesh.refine: 4, ranks: 128, time_limit: 7200}
  - {mesh.refine: 5, ranks: 512, time_limit: 7200}
