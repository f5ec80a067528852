name: lattice
description: Domains form and merge in the stochastic Allen–Cahn equation on 200 points
study: simulate
problem:
  name: allen_cahn
  description: The Allen–Cahn equation with space-time white noise, on a ring of N points
  equations: ['du[i] = ((u[i+1] - 2*u[i] + u[i-1])/spacing^2 + u[i] - u[i]^3) dt + sigma/sqrt(spacing)
      dW[i]']
  parameters: {N: 200, spacing: 0.5, sigma: 0.3}
  indices: {i: 1..N}
  boundary: periodic
  cutoff: false
  x0: {'u[i]': 0}
methods: [heun]
step_sizes: [0.05]
t0: 0
t_end: 100
samples: 200
seed: 1
observables: ['sum(i, u[i]^2)/200']
increments: gaussian
precision: double
save: statistics
save_every: 10
allow_failures: false
