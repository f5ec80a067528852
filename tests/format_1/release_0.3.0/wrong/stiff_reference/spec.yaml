name: stiff_reference
study: convergence
problem:
  equations: [dx = -8700 x dt + dW]
  cutoff: false
  x0: [1]
methods: [implicit_euler]
step_sizes: [2^-3 .. 2^-5]
t0: 0
t_end: 1
samples: 80
seed: 1
reference: {method: rk4, step_size: 2^-10}
observables: [x^2]
fit: auto
increments: gaussian
precision: double
allow_failures: false
