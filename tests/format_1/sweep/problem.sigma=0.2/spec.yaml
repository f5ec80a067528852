name: sweep
study: convergence
problem:
  name: arctan
  description: Solved by atan(μ + tan x0)
  variables: [x]
  f: [cos(x)^2]
  cutoff: false
  x0: [0.5]
  lambda: 1
  sigma: 0.2
methods: [rk4]
step_sizes: [2^-3 .. 2^-5]
t0: 0
t_end: 0.5
samples: 96
seed: 7
reference: exact
observables: [x^2]
fit: auto
increments: gaussian
precision: double
allow_failures: false
