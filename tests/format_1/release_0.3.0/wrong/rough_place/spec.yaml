name: rough_place
study: simulate
problem:
  equations: [dx = (1.5 + 0.5*sign(x))∘dW]
  cutoff: false
  x0: [0]
methods: [rk4]
step_sizes: [2^-4]
t0: 0
t_end: 1
samples: 96
seed: 1
observables: [x]
increments: gaussian
precision: double
save: statistics
save_every: auto
allow_failures: false
