name: quantiles
study: simulate
problem:
  equations: [dq = p dt, dp = (-sin(q) - p/2) dt + 0.5 dW]
  cutoff: false
  x0: ['uniform(-1, 1)', 'exp(normal(0, 0.3))']
methods: [heun]
step_sizes: [0.25]
t0: 0
t_end: 1
samples: 80
seed: 1
observables: [q, p^2]
increments: gaussian
precision: double
save: statistics
save_every: auto
quantiles: [0.1, 0.5, 0.9]
allow_failures: false
