description: One ODE method on the four paths, for an equation that is not single-integrand
problem:
  equations: dx = sin(2x) dt + cos(x)∘dW
  x0: 0.7
methods:
  - {name: rk4, path: linear}
  - {name: rk4, path: strang}
  - {name: rk4, path: weak2}
  - {name: rk4, path: high_order}
step_sizes: 2^-3 .. 2^-7
t_end: 1
samples: 400000
observables: [x]
expect:
  mean_square:
    rk4_linear: [0.85, 1.15]
    rk4_strang: [0.85, 1.15]
    rk4_weak2: [0.85, 1.15]
    rk4_high_order: [1.35, 1.65]
