t_end: 0.5
samples: 96
seed: 7
problem: rigid_body
methods:
- EPs1
- name: rk4
  project:
  - H
  - C
step_sizes: 2^-3 .. 2^-5
reference:
  method: gauss3
  step_size: 2^-8
observables: x1^2
