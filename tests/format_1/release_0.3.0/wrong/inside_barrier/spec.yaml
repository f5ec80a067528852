name: inside_barrier
study: simulate
problem:
  equations: [dx = 0.03 dt + 0.2 dW]
  cutoff: false
  x0: [log(100)]
methods: [euler_maruyama]
step_sizes: [0.1]
t0: 0
t_end: 1
samples: 200
seed: 1
observables: [sign(130 - exp(x))]
increments: gaussian
precision: double
save: statistics
save_every: auto
stop_when: {stop: exp(x) >= 130}
allow_failures: false
