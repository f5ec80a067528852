name: work_precision
study: work_precision
problem:
  name: sinh
  description: Solved by sinh(μ + asinh x0)
  variables: [x]
  f: [sqrt(1 + x^2)]
  cutoff: false
  x0: [0.5]
  lambda: 1
  sigma: 0.5
methods: [heun, rk4]
step_sizes: [2^-3 .. 2^-4]
t0: 0
t_end: 0.5
samples: 96
seed: 7
reference: exact
increments: gaussian
precision: double
allow_failures: false
