name: epidemic
description: An epidemic spreads from one of 1,000 towns, on a small-world network from a file
study: simulate
problem:
  equations: ['dx[i] = (beta*(1 - x[i])*sum(j, A[i,j]*x[j]) - gamma*x[i]) dt + sigma*x[i]*(1 - x[i]) dW[i]']
  parameters:
    N: 1000
    beta: 0.5
    gamma: 0.5
    sigma: 0.5
    A[i,j]: {file: data_a7402ec3f3bf.input, directed: false}
  indices: {i: 1..N, j: 1..N}
  calculus: ito
  cutoff: false
  x0: {'x[i]': 0, 'x[500]': 0.1}
methods: [rk4]
step_sizes: [0.2]
t0: 0
t_end: 25
samples: 32
seed: 1
observables: {infected: 'sum(i, x[i])/N'}
increments: gaussian
precision: double
save: statistics
save_every: auto
allow_failures: false
