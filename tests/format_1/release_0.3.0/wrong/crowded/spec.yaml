name: crowded
study: simulate
problem:
  equations: [dx = dW]
  cutoff: false
  x0: [0]
methods: [euler_maruyama]
step_sizes: [0.01]
t0: 0
t_end: 0.05
samples: 200
seed: 1
observables: [x]
increments: gaussian
precision: double
save: statistics
save_every: auto
stop_when: {up: x >= 0.03, down: x <= -0.01}
allow_failures: false
