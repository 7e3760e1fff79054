# The paper's mesh 2, with 1.1 million dofs, and the ranks that it ran on.
P2P1: {size: null, refine: 3}
P3P2: {size: null, refine: 2}  # as many pressure nodes
ranks: 8
