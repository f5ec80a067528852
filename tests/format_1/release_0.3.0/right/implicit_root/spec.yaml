name: implicit_root
study: simulate
problem:
  equations: [dx = (1/x - x) dt + 0.1 dW]
  cutoff: false
  x0: [1]
methods: [implicit_euler]
step_sizes: [2^-5]
t0: 0
t_end: 1
samples: 80
seed: 1
observables: [x, sign(x)]
increments: gaussian
precision: double
save: statistics
save_every: 8
allow_failures: false
