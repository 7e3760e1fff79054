# Figures from Creff and Guermond, "Preconditioning of the generalized Stokes problem arising from
# the approximation of the time-dependent Navier-Stokes equations", arXiv 2407.01783.
# Every list of five runs over the paper's meshes 1 to 5.
cpu: Intel Xeon Gold 6130, 2.1 GHz
ranks: [2, 8, 32, 128, 512]

# What each experiment repeats. These are descriptions: we do not cite the paper's numbering.
counterparts:
  velocity: table of iterations, errors and times for the six velocity preconditioners
  velocity_nonsolenoidal: table for a velocity that is not solenoidal, with P2 and P3
  pressure_operators: tables for the pressure operators with the consistent and the lumped mass
  schur: figure of Method 1's throughput and iterations under C and C^Λ
  schur_laplacian: figure of Method 1's residual histories under C^Δ, on meshes 1 to 4
  schur_augmented: figure of Method 1's throughput and iterations for λ = 0, 1 and 10
  coupled: figure of Method 2's throughput and iterations under its four pairs of preconditioners
  coupled_incomplete: comparison of the full and the incomplete factorisation in Method 2
  coupled_augmented: figure of Method 2's throughput and iterations for λ = 0 and 1
  best: comparison of both methods with pressure correction, and its table of the literature

cells: [59072, 236288, 945152, 3780608, 15122432]  # as its numbers of nodes imply
unknowns:
  coupled: [267427, 1066499, 4259587, 17025539, 68076547]
  velocity P2P1: [237570, 947714, 3785730, 15132674, 60510210]
  velocity P3P2: [133874, 533570, 2130434, 8514050, 34040834]
  pressure: [29857, 118785, 473857, 1892865, 7566337]

# By problem and element. The pressure problems have P1 under P2P1, and P2 under P3P2.
errors:
  velocity P2P1: [3.19e-5, 2.17e-6, 1.56e-7, 1.21e-8, 1.01e-9]
  velocity_nonsolenoidal P2P1: [2.79e-4, 1.85e-5, 1.27e-6, 9.23e-8, 7.12e-9]
  velocity_nonsolenoidal P3P2: [5.12e-4, 4.05e-5, 2.72e-6, 1.74e-7, 1.09e-8]

# By problem, element and preconditioner: the iterations, then the seconds.
components:
  velocity P2P1 A1_th: [[6, 5, 4, 3, 4], [16.5, 25.0, 60.0, 83.7, 240]]
  velocity P2P1 A1_2vc: [[29, 65, 738, 1030, 2825], [5.15, 12.7, 243, 356, 1049]]
  velocity P2P1 A2_th: [[7, 5, 4, 3, 3], [5.80, 6.00, 14.2, 16.8, 30.3]]
  velocity P2P1 A2_2vc: [[41, 39, 114, 148, 285], [6.16, 7.23, 34.4, 48.5, 96.9]]
  velocity P2P1 A3_th: [[11, 9, 8, 5, 4], [4.78, 4.69, 8.27, 6.36, 5.91]]
  velocity P2P1 A3_2vc: [[18, 20, 21, 23, 24], [2.36, 2.91, 5.47, 6.76, 7.61]]
  velocity_nonsolenoidal P2P1 A3_th: [[34, 28, 25, 20, 18], [13.2, 12.8, 23.2, 19.7, 18.9]]
  velocity_nonsolenoidal P2P1 A3_2vc: [[40, 32, 27, 20, 18], [5.10, 4.52, 6.81, 5.76, 5.63]]
  velocity_nonsolenoidal P3P2 A3_th: [[35, 31, 26, 23, 18], [12.4, 12.8, 19.8, 18.9, 16.3]]
  velocity_nonsolenoidal P3P2 A3_2vc: [[68, 49, 36, 24, 20], [7.56, 6.09, 7.46, 5.84, 5.47]]
  pressure_consistent P2P1 th: [[9, 9, 8, 8, 8], [2.532, 2.911, 5.057, 6.360, 6.439]]
  pressure_consistent P2P1 2vc: [[9, 9, 8, 8, 8], [0.843, 0.983, 1.556, 2.356, 2.435]]
  pressure_consistent P3P2 th: [[11, 10, 10, 9, 8], [2.835, 3.001, 5.469, 6.712, 6.545]]
  pressure_consistent P3P2 2vc: [[12, 11, 11, 10, 10], [0.782, 0.823, 1.281, 2.432, 2.222]]
  pressure_lumped P2P1 th: [[15, 15, 14, 14, 14], [0.852, 1.01, 1.48, 2.61, 2.44]]
  pressure_lumped P2P1 2vc: [[15, 15, 14, 15, 15], [0.648, 0.733, 0.981, 1.98, 1.97]]
  pressure_lumped P3P2 th: [[18, 18, 17, 17, 16], [1.15, 1.39, 2.11, 3.16, 3.99]]
  pressure_lumped P3P2 2vc: [[18, 18, 17, 17, 17], [0.830, 0.928, 1.23, 2.30, 2.61]]

# All that follows is in thousands of dofs per second per core.
method_1:  # with pc=C0_lambda_2vc: the range over mu, by mesh
  1: [6, 10]
  5: [2, 4]
best: [2.1, 12]  # the range of the best of Methods 1 and 2
projection:  # by mu
  1.0: [128, 102, 56, 38, 37]
  1.0e-2: [129, 102, 62, 36, 44]
  1.0e-4: [278, 227, 127, 48, 52]

# Other solvers as the paper tabulates them, rescaled by |log10 tolerance| / 10:
# the source, the dimension, the lowest and the highest.
literature:
  - ["Olshanskii, Zhiliakov 2022", 2, 9.1, 12]
  - ["Benzi, Wang 2011", 2, 3.0, 9.1]
  - ["Farrell, Mitchell, Wechsung 2019", 2, 3.5, 7.7]
  - ["de Niet, Wubs 2007", 2, 1.9, 7.7]
  - ["Moulin, Jolivet, Marquet 2019", 2, 0.091, 0.091]
  - ["Chen, Jiao 2022", 3, 3.7, 6.7]
  - ["Larin et al. 2008", 3, 4.0, 6.3]
  - ["Shih, Stadler, Wechsung 2023, hexahedra", 3, 0.77, 1.37]
  - ["Farrell, Mitchell, Wechsung 2019", 3, 0.56, 0.67]
  - ["Farrell et al. 2021", 3, 0.25, 0.59]
  - ["Shih, Stadler, Wechsung 2023, tetrahedra", 3, 0.21, 0.56]
  - ["Moulin, Jolivet, Marquet 2019", 3, 0.017, 0.020]
