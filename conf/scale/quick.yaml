# All ten experiments in minutes, at about 4,000 and 17,000 dofs. Two waves in place of the paper's
# eight give the finer mesh as many cells to a wave as the paper's mesh 1 has.
common: {ranks: 1, time_limit: 300, wave_number: 12.566370614359172}
meshes:
  - {mesh.size: 0.05, mesh.refine: [0, 1], common: "${scale.common}"}
# For P3/P2 the cells are twice as large, so that the pressure has as many nodes.
meshes_p3:
  - {mesh.size: 0.1, mesh.refine: [0, 1], common: "${scale.common}"}
