name: scheme
study: convergence
problem:
  equations: [dx = sin(2x) dt + cos(x)∘dW]
  cutoff: false
  x0: [0.7]
methods:
- scheme: [y = x + a(x)*h + b(x)*sqrt(h), x_new = x + a(x)*h + b(x)*dW + (b(y) - b(x))*(dW^2 - h)/(2*sqrt(h))]
  calculus: ito
  noise: diagonal
  order: {mean_square: 1, weak: 1}
  label: typed
- sriw1
step_sizes: [2^-4 .. 2^-6]
t0: 0
t_end: 0.5
samples: 80
seed: 1
reference: {method: rk4, step_size: 1/512}
observables: [x^2]
fit: auto
increments: gaussian
precision: double
allow_failures: false
