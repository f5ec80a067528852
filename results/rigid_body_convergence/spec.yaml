name: rigid_body_convergence
description: Figures 1 and 2 of the paper, the mean-square and weak orders of EPs1 to EPs3
study: convergence
problem:
  name: rigid_body
  description: Free rigid body, with the values of Cohen, Debrabant and Rößler
  variables: [x1, x2, x3]
  parameters: {I1: 0.345, I2: 0.653, I3: 1}
  hamiltonian: (x1^2/I1 + x2^2/I2 + x3^2/I3)/2
  structure:
  - [0, -x3, x2]
  - [x3, 0, -x1]
  - [-x2, x1, 0]
  invariants: {C: x1^2 + x2^2 + x3^2}
  splitting:
  - [0, x1*x3/I1, -x1*x2/I1]
  - [-x2*x3/I2, 0, x1*x2/I2]
  - [x2*x3/I3, -x1*x3/I3, 0]
  cutoff: false
  x0: [0.8, 0.6, 0]
  lambda: 1
  sigma: 0.5
methods: [EPs1, EPs2, EPs3]
step_sizes: [2^-7 .. 2^-11]
t0: 0
t_end: 0.5
samples: 200
seed: 1
reference: {method: EPs3, step_size: 2^-14}
observables: [x1^2, x2^2, x3^2]
fit: all
increments: gaussian
precision: double
allow_failures: false
expect:
  mean_square:
    EPs1: [0.9, 1.1]
    EPs2: [1.8, 2.2]
    EPs3: [2.4, 3.7]
  weak:
    EPs1: [0.9, 1.1]
    EPs2: [1.8, 2.2]
    EPs3: [2.4, 3.7]
