t_end: 0.5
samples: 96
seed: 7
problem: lotka_volterra
methods:
- avf1
- dopri5
step_sizes: 2^-2 .. 2^-4
increments:
  file: dw.npy
observables: y1
