name: rigid_body_path
description: Figure 3 of the paper, one EPs3 path on the energy and Casimir surfaces
study: simulate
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
methods: [EPs3]
step_sizes: [2^-4]
t0: 0
t_end: 5
samples: 1
seed: 1
observables: [x1^2, x2^2, x3^2]
increments: gaussian
precision: double
save: paths
save_every: auto
surfaces: [H, C]
allow_failures: false
expect:
  max_drift: {H: 1e-14, C: 1e-14}
