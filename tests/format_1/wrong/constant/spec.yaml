name: constant
study: convergence
problem:
  variables: [x, c]
  f: [x*(1-x)*c/1e12, 0]
  cutoff: false
  x0: [0.2, 1e12]
  lambda: 1
  sigma: 0.5
methods: [rk4]
step_sizes: [2^-4 .. 2^-6]
t0: 0
t_end: 0.5
samples: 96
seed: 7
reference: exact
observables: [x]
fit: auto
increments: gaussian
precision: double
allow_failures: false
