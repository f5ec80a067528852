name: orders
study: convergence
problem:
  name: heston
  description: A price S with the stochastic variance v (Heston, 1993)
  equations: ['dS = r*S dt + sqrt(max(v, 0))*S dW1', 'dv = k*(theta - v) dt + xi*sqrt(max(v, 0)) dW2']
  parameters: {r: 0.02, k: 1.5768, theta: 0.0398, xi: 0.3, rho: -0.5711}
  correlation: rho
  calculus: ito
  cutoff: false
  x0: {S: 100, v: 0.1}
methods: [euler, heun]
step_sizes: [2^-3 .. 2^-5]
t0: 0
t_end: 0.5
samples: 80
seed: 1
reference: {method: rk4, step_size: 1/2048}
observables: [S^2, v^2]
fit: auto
increments: gaussian
precision: double
allow_failures: false
