# The paper's mesh 4, with 17 million dofs, and the ranks that it ran on.
P2P1: {size: null, refine: 5}
P3P2: {size: null, refine: 4}  # as many pressure nodes
ranks: 128
