description: A double well forgets its start, and settles to the density exp((2x² − x⁴)/0.98)
study: simulate
problem:
  equations: dx = (x - x^3) dt + 0.7 dW
  x0: normal(-1, 0.1)
method: rk4
step_size: 0.05
t_end: 50
samples: 100000
observables: [x]
quantiles: [0.001, 0.05, 0.25, 0.5, 0.75, 0.95, 0.999]
save_every: 10
