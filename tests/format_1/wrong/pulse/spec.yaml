name: pulse
study: simulate
problem:
  variables: [s, x]
  f: [1, -x + sin(pi*s)^20]
  cutoff: false
  x0: [0, 0]
  lambda: 1
  sigma: 0.1
methods: [flow]
step_sizes: [0.25]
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
