name: crowded
study: simulate
problem:
  equations: [dx = dW]
  cutoff: false
  x0: [0]
methods: [euler_maruyama]
step_sizes: [0.02]
t0: 0
t_end: 0.5
samples: 200
seed: 1
observables: [x, t*x]
increments: gaussian
precision: double
save: statistics
save_every: auto
stop_when: {up: x >= 1, down: x <= -1}
allow_failures: false
