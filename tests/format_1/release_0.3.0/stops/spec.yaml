name: stops
study: simulate
problem:
  equations: [dx = (0.5 - x) dt + dW]
  cutoff: false
  x0: [0]
methods: [rk4]
step_sizes: [0.125]
t0: 0
t_end: 1
samples: 80
seed: 1
observables: [x^2]
increments: gaussian
precision: double
save: paths
save_every: auto
stop_when: {up: x >= 1 - t/4, down: x <= -0.6}
allow_failures: false
