name: coarsening
description: Domains grow out of noise in the Allen–Cahn equation on a 128 × 128 grid
study: simulate
problem:
  equations: ['du[i,j] = (u[i+1,j] + u[i-1,j] + u[i,j+1] + u[i,j-1] - 4*u[i,j] + u[i,j] - u[i,j]^3) dt
      + sigma dW[i,j]']
  parameters: {N: 128, sigma: 0.1}
  indices: {i: 1..N, j: 1..N}
  boundary: periodic
  cutoff: false
  x0: {'u[i,j]': 'uniform(-0.5, 0.5)'}
methods: [heun]
step_sizes: [0.1]
t0: 0
t_end: 30
samples: 32
seed: 1
observables: ['sum(i, sum(j, u[i,j]^2))/16384']
increments: gaussian
precision: double
save: statistics
save_every: 5
allow_failures: false
