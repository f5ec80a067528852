name: textbook
study: convergence
problem:
  variables: [t, W]
  parameters: {h: 0.5, dt: 2}
  drift: [-h*t - dt*W, dt*t - h*W]
  diffusion: [-W, t]
  calculus: ito
  cutoff: false
  x0: [1, 0]
methods:
- heun
- {name: midpoint, compose: 4}
- taylor4
step_sizes: [0.1, 0.03, 0.02]
t0: 0
t_end: 0.5
samples: 96
seed: 7
reference: exact
observables: [t*W]
fit: auto
increments: gaussian
precision: double
allow_failures: false
