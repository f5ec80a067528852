name: energy
study: simulate
problem:
  variables: [q, p]
  hamiltonian: p^2/2 + q^2/2 + t*q
  structure: canonical
  cutoff: false
  x0: [1, 1]
  lambda: 2
  sigma: 0.1
methods: [rk4]
step_sizes: [0.25]
t0: 0
t_end: 0.5
samples: 32
seed: 1
observables: [H]
increments: gaussian
precision: double
save: statistics
save_every: auto
allow_failures: false
