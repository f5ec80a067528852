name: symplectic_order
description: Gauss on the high-order path has mean-square order 1.5 on a noisy pendulum
study: convergence
problem:
  variables: [q, p]
  hamiltonian: p^2/2 - cos(q)
  structure: canonical
  noise_hamiltonians: [p*sin(q)/2]
  cutoff: false
  x0: [1, 0.5]
methods:
- {name: gauss2, path: linear}
- {name: gauss2, path: high_order}
step_sizes: [2^-4 .. 2^-8]
t0: 0
t_end: 1
samples: 5000
seed: 1
reference: {method: rk4, step_size: 1/2048}
observables: [H]
fit: auto
increments: gaussian
precision: double
allow_failures: false
expect:
  mean_square:
    gauss2_linear: [0.85, 1.15]
    gauss2_high_order: [1.35, 1.65]
