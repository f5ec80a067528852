name: frozen_time
study: simulate
problem:
  equations: [dx = cos(t) dt + dW]
  cutoff: false
  x0: [0]
methods: [euler_maruyama]
step_sizes: [0.1]
t0: 0
t_end: 1
samples: 200
seed: 1
observables: [t]
increments: gaussian
precision: double
save: statistics
save_every: auto
stop_when: {stop: x >= 1}
allow_failures: false
