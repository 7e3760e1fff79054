# The paper's meshes 1 and 2, at 268,000 and 1,069,000 dofs. The paper gives mesh 2 eight ranks.
meshes:
  - {mesh.refine: [2, 3], ranks: 2, time_limit: 7200}
# For P3/P2 there is one refinement fewer, so that the pressure has as many nodes.
meshes_p3:
  - {mesh.refine: [1, 2], ranks: 2, time_limit: 7200}
