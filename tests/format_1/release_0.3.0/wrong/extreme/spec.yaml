name: extreme
study: simulate
problem:
  equations: ['dx[i] = dW[i]']
  indices: {i: 1..3}
  cutoff: false
  x0: {'x[i]': 0}
methods: [euler]
step_sizes: [0.5]
t0: 0
t_end: 1
samples: 32
seed: 1
observables: ['max(i, x[i])']
increments: gaussian
precision: double
save: statistics
save_every: auto
allow_failures: false
