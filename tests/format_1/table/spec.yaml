name: table
study: simulate
problem:
  name: sir
  description: SIR epidemic model, whose population N is a linear invariant
  variables: [S, I, R]
  parameters: {beta: 2, gamma: 0.5}
  f: [-beta*S*I, beta*S*I - gamma*I, gamma*I]
  invariants: {N: S + I + R}
  splitting:
  - [-beta*S*I, beta*S*I, 0]
  - [0, -gamma*I, gamma*I]
  cutoff: false
  x0: [0.7, 0.1, 0.2]
  lambda: 1
  sigma: 0.5
methods: [splitting]
step_sizes: [0.25]
t0: 0
t_end: 1
samples: 70
seed: 1
observables: [I]
increments: {file: increments.input}
precision: double
save: paths
save_every: auto
allow_failures: false
