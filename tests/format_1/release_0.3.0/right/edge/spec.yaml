name: edge
study: simulate
problem:
  equations: ['dv = 2(0.5 - v) dt + 0.3*sqrt(max(v,0)) dW']
  calculus: ito
  cutoff: false
  x0: [0.3]
methods: [rk4]
step_sizes: [2^-4]
t0: 0
t_end: 6
samples: 80
seed: 1
observables: [v]
increments: gaussian
precision: double
save: statistics
save_every: 24
allow_failures: false
