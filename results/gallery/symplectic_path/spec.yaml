name: symplectic_path
description: Gauss on the high-order path is symplectic on a noisy pendulum
study: geometry
problem:
  variables: [q, p]
  hamiltonian: p^2/2 - cos(q)
  structure: canonical
  noise_hamiltonians: [p*sin(q)/2]
  cutoff: false
  x0: [1, 0.5]
methods:
- {name: gauss2, path: high_order}
- {name: rk4, path: high_order}
step_sizes: [2^-4]
t0: 0
t_end: 5
samples: 100
seed: 1
increments: gaussian
precision: double
allow_failures: false
expect:
  holds:
    gauss2_high_order: {symplectic: 'yes'}
    rk4_high_order: {symplectic: 'no'}
