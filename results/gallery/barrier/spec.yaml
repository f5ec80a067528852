name: barrier
description: Whether a price falls to a barrier within a year; the exact chance is 0.283027
study: simulate
problem:
  equations: [dS = 0.0054*S dt + 0.3781*S dW]
  calculus: ito
  cutoff: false
  x0: [425.04]
methods: [rk4]
step_sizes: [1/50]
t0: 0
t_end: 1
samples: 100000
seed: 1
observables: [S]
increments: gaussian
precision: double
save: statistics
save_every: auto
stop_when: {barrier: S <= 270.42}
quantiles: [0.05, 0.25, 0.5, 0.75, 0.95]
allow_failures: false
