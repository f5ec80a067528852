t_end: 0.5
samples: 96
seed: 7
problem:
  variables:
  - t
  - W
  parameters:
    h: 0.5
    dt: 2
  drift:
  - -h*t - dt*W
  - dt*t - h*W
  diffusion:
  - -W
  - t
  calculus: ito
  x0:
  - 1
  - 0
methods:
- heun
- name: midpoint
  compose: 4
- taylor4
step_sizes:
- 0.1
- 0.03
- 0.02
observables: t*W
