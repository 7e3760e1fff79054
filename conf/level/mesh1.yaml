# The paper's mesh 1, with 268,000 dofs, and the ranks that it ran on.
P2P1: {size: null, refine: 2}
P3P2: {size: null, refine: 1}  # as many pressure nodes
ranks: 2
