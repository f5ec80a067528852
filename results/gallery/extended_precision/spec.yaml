name: extended_precision
description: EPs1 to EPs6 on the rigid body, with errors down to 1e-29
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
methods: [EPs1, EPs2, EPs3, EPs4, EPs5, EPs6]
step_sizes: [2^-7 .. 2^-11]
t0: 0
t_end: 0.5
samples: 2000
seed: 1
reference: exact
observables: [x1^2]
fit: auto
increments: gaussian
precision: extended
allow_failures: false
expect:
  mean_square:
    EPs4: [3.5, 4.5]
    EPs5: [4.5, 5.5]
    EPs6: [5.5, 6.5]
