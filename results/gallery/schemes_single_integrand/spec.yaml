name: schemes_single_integrand
description: Classical schemes beside the paper's methods, on a single-integrand equation
study: work_precision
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
methods: [euler_maruyama, milstein, sriw1, ito_taylor, EPs1, EPs2, EPs3]
step_sizes: [2^-3 .. 2^-9]
t0: 0
t_end: 0.5
samples: 10000
seed: 1
reference: exact
increments: gaussian
precision: double
allow_failures: false
