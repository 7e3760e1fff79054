# The paper's mesh 5, with 68 million dofs, and the ranks that it ran on.
P2P1: {size: null, refine: 6}
P3P2: {size: null, refine: 5}  # as many pressure nodes
ranks: 512
