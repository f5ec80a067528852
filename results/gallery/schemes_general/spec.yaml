name: schemes_general
description: Classical schemes beside ODE methods on paths, on an equation that is not single-integrand
study: work_precision
problem:
  name: ginzburg_landau
  description: Stochastic Ginzburg–Landau equation, with its closed form (Kloeden and Platen, 1992)
  equations: [dx = ((alpha + sigma^2/2)*x - x^3) dt + sigma*x dW]
  parameters: {alpha: 0.5, sigma: 0.5}
  solution: [x0*exp(alpha*(t - t0) + sigma*W)/sqrt(1 + 2*x0^2*integral(exp(2*alpha*(t - t0) + 2*sigma*W)))]
  calculus: ito
  cutoff: false
  x0: {x: 1}
methods: [euler_maruyama, milstein, sriw1, ito_taylor, heun, rk4, gauss2]
step_sizes: [2^-4 .. 2^-9]
t0: 0
t_end: 1
samples: 10000
seed: 1
reference: solution
increments: gaussian
precision: double
allow_failures: false
