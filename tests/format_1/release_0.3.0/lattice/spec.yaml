name: lattice
study: simulate
problem:
  equations: ['dx[i] = (omega[i] + x[i+1] - 2x[i] + x[i-1] + sum(j, sin(x[j] - x[i]))/N) dt + 0.5 dW[i]']
  parameters: {N: 4, 'omega[i]': i/N}
  indices: {i: 1..N}
  boundary: periodic
  cutoff: false
  x0: {'x[i]': cos(i)}
methods: [heun]
step_sizes: [0.125]
t0: 0
t_end: 0.375
samples: 80
seed: 1
observables: ['sum(i, x[i]^2)/N', 'x[i]']
increments: gaussian
precision: double
save: paths
save_every: auto
allow_failures: false
