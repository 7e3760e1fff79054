# The paper's mesh 3, with 4.3 million dofs, and the ranks that it ran on.
P2P1: {size: null, refine: 4}
P3P2: {size: null, refine: 3}  # as many pressure nodes
ranks: 32
