name: area_sign
study: convergence
problem:
  equations: [dx = dW1, dy = x dW2]
  calculus: ito
  cutoff: false
  x0: [0, 0]
methods: [platen_weak2, euler_maruyama, rk4]
step_sizes: [2^-3 .. 2^-5]
t0: 0
t_end: 1
samples: 80
seed: 1
reference: {method: rk4, step_size: 2^-10}
observables: [x^2, y^2]
fit: auto
increments: gaussian
precision: double
allow_failures: false
