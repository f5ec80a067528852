study: simulate
t_end: 1
samples: 96
step_size: 0.25
problem:
  variables:
  - s
  - x
  f:
  - 1
  - -x + sin(pi*s)^20
  x0:
  - 0
  - 0
  sigma: 0.1
method: flow
observables: x
