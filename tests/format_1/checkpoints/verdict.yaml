study: geometry
t_end: 0.2
samples: 96
step_size: 0.05
problem:
  name: rigid_body
  x0:
  - 1e-6
  - 1
  - 1e-6
method: rk4
