study: simulate
problem:
  equations:
    - dx = (y - x) dt + 0.4*cos(y) dW1 + 0.2 dW2
    - dy = -sin(x + t) dt + 0.3*x dW2
  calculus: ito
  correlation: -0.4
  x0: [1, 0.5]
methods: [rk4, {name: heun, path: high_order}]
step_size: 0.125
t_end: 0.5
samples: 80
observables: [x*y, y^2]
save: paths
