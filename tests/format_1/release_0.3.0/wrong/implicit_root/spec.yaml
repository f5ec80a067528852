name: implicit_root
study: simulate
problem:
  equations: [dr = 0.5/r dt + dW]
  cutoff: false
  x0: [0.5]
methods: [implicit_euler]
step_sizes: [2^-5]
t0: 0
t_end: 1
samples: 80
seed: 1
observables: [r, sign(r)]
increments: gaussian
precision: double
save: statistics
save_every: 8
allow_failures: false
