t_end: 0.5
samples: 96
seed: 7
problem:
  variables:
  - x
  - c
  f:
  - x*(1-x)*c/1e12
  - 0
  x0:
  - 0.2
  - 1e12
  sigma: 0.5
method: rk4
step_sizes: 2^-4 .. 2^-6
observables: x
