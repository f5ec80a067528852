study: simulate
problem:
  equations: [dq = p dt, dp = (-sin(q) - p/2) dt + 0.5 dW]
  x0: ["uniform(-1, 1)", "exp(normal(0, 0.3))"]
method: heun
step_size: 0.25
t_end: 1
samples: 80
observables: [q, p^2]
quantiles: [0.1, 0.5, 0.9]
