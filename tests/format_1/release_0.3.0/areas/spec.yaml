name: areas
study: simulate
problem:
  equations: [dx = (y - x) dt + 0.4*cos(y) dW1 + 0.2 dW2, dy = -sin(x + t) dt + 0.3*x dW2]
  correlation: -0.4
  calculus: ito
  cutoff: false
  x0: [1, 0.5]
methods:
- rk4
- {name: heun, path: high_order}
step_sizes: [0.125]
t0: 0
t_end: 0.5
samples: 80
seed: 1
observables: [x*y, y^2]
increments: gaussian
precision: double
save: paths
save_every: auto
allow_failures: false
