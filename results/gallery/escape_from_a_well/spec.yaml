name: escape_from_a_well
description: When a particle first reaches the top between two wells; the exact mean time is 5.905
study: simulate
problem:
  equations: [dx = (x - x^3) dt + 0.7 dW]
  cutoff: false
  x0: [-1]
methods: [rk4]
step_sizes: [0.02]
t0: 0
t_end: 100
samples: 100000
seed: 1
observables: [x]
increments: gaussian
precision: double
save: statistics
save_every: 50
stop_when: {escape: x >= 0}
allow_failures: false
