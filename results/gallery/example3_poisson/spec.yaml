name: example3_poisson
description: The paper's third example, a stochastic Poisson system whose H is not quadratic
study: convergence
problem:
  name: lotka_volterra
  description: Lotka–Volterra system of three species, a Poisson system whose H is no polynomial
  variables: [y1, y2, y3]
  parameters: {a: -2, b: -1, c: -0.5, nu: 1, m: 2}
  hamiltonian: a*b*y1 + y2 - a*y3 + nu*log(y2) - m*log(y3)
  structure:
  - [0, c*y1*y2, b*c*y1*y3]
  - [-c*y1*y2, 0, -y2*y3]
  - [-b*c*y1*y3, y2*y3, 0]
  invariants: {C: -log(y1)/c - b*log(y2) + log(y3)}
  cutoff: false
  x0: [1, 1.9, 0.5]
  lambda: 1
  sigma: 0.5
methods: [EPs1, EPs2, EPs3]
step_sizes: [2^-8 .. 2^-12]
t0: 0
t_end: 0.5
samples: 4000
seed: 1
reference: exact
observables: [y1, y2, y3]
fit: auto
increments: gaussian
precision: double
allow_failures: false
expect:
  mean_square:
    EPs1: [0.8, 1.2]
    EPs2: [1.7, 2.3]
    EPs3: [2.6, 3.4]
