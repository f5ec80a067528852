name: underflow
study: convergence
problem:
  variables: [x]
  f: [-x]
  cutoff: false
  x0: [1e-170]
  lambda: 1
  sigma: 0.5
methods: [heun]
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
