name: property1_linear
description: Property 1, a linear invariant, which Runge–Kutta methods keep and a projection may break
study: geometry
problem:
  name: sir
  description: SIR epidemic model, whose population N is a linear invariant
  variables: [S, I, R]
  parameters: {beta: 2, gamma: 0.5}
  f: [-beta*S*I, beta*S*I - gamma*I, gamma*I]
  invariants: {N: S + I + R, K: gamma*log(S) + beta*R}
  splitting:
  - [-beta*S*I, beta*S*I, 0]
  - [0, -gamma*I, gamma*I]
  cutoff: false
  x0: [0.7, 0.1, 0.2]
  lambda: 1
  sigma: 0.5
methods:
- rk4
- name: rk4
  project: [K]
step_sizes: [2^-4]
t0: 0
t_end: 10
samples: 100
seed: 1
increments: gaussian
precision: double
allow_failures: false
expect:
  holds:
    rk4: {'invariant:N': 'yes'}
    rk4_project_K: {'invariant:N': 'no'}
