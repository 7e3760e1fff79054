# A mesh with 4,000 dofs, for trying things out.
P2P1: {size: 0.05, refine: 0}
P3P2: {size: 0.1, refine: 0}  # as many pressure nodes
ranks: 1
