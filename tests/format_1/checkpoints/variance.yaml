study: simulate
t_end: 1
samples: 96
step_size: 0.25
problem:
  variables: x
  f: 1
  x0: 1e9
  lambda: 0
  sigma: 1e-8
method: heun
precision: extended
observables: x
