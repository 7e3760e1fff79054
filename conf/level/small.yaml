# A mesh with 17,000 dofs, for trying things out.
P2P1: {size: 0.05, refine: 1}
P3P2: {size: 0.1, refine: 1}  # as many pressure nodes
ranks: 1
