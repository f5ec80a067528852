name: two_letters
study: simulate
problem:
  equations: [dx = dW, dy = dB, dz = 0.6 dW + 0.8 dB]
  cutoff: false
  x0: [0, 0, 0]
methods: [rk4]
step_sizes: [0.25]
t0: 0
t_end: 1
samples: 80
seed: 1
observables: [x*y, z^2]
increments: gaussian
precision: double
save: statistics
save_every: auto
allow_failures: false
