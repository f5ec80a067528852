name: simulate
study: simulate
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
methods: [verlet]
step_sizes: [0.25]
t0: 0
t_end: 1
samples: 3
seed: 1
observables: [q^2, p^2]
increments: gaussian
precision: double
save: paths
save_every: auto
allow_failures: false
