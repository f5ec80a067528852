name: means
study: simulate
problem:
  equations: [dq = p dt, dp = (sum(q - q^3) - p/2) dt + 0.7 dW]
  parameters: {sum: 2}
  cutoff: false
  x0: [1, 0]
methods: [rk4, shark]
step_sizes: [0.25]
t0: 0
t_end: 1
samples: 80
seed: 1
observables: [q^2, p^2]
increments: gaussian
precision: double
save: paths
save_every: auto
allow_failures: false
