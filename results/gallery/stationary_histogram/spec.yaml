name: stationary_histogram
description: A double well forgets its start, and settles to the density exp((2x² − x⁴)/0.98)
study: simulate
problem:
  equations: [dx = (x - x^3) dt + 0.7 dW]
  cutoff: false
  x0: ['normal(-1, 0.1)']
methods: [rk4]
step_sizes: [0.05]
t0: 0
t_end: 50
samples: 100000
seed: 1
observables: [x]
increments: gaussian
precision: double
save: statistics
save_every: 10
quantiles: [0.001, 0.05, 0.25, 0.5, 0.75, 0.95, 0.999]
allow_failures: false
