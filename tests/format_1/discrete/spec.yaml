name: discrete
study: convergence
problem:
  name: pendulum
  description: Mathematical pendulum
  variables: [q, p]
  parameters: {g: 1}
  hamiltonian: p^2/2 - g*cos(q)
  structure: canonical
  splitting:
  - [0, -g*sin(q)]
  - [p, 0]
  cutoff: false
  x0: [1, 0]
  lambda: 1
  sigma: 0.5
methods: [verlet, EPs2]
step_sizes: [2^-2 .. 2^-4]
t0: 0
t_end: 0.5
samples: 96
seed: 7
reference: exact
observables: [q]
fit: auto
increments: discrete
precision: double
allow_failures: false
