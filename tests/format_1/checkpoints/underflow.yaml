t_end: 0.5
samples: 96
seed: 7
problem:
  variables: x
  f: -x
  x0: 1e-170
  sigma: 0.5
method: heun
step_sizes: 2^-4 .. 2^-6
observables: x
