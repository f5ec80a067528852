name: replayed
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
methods: [avf1, dopri5]
step_sizes: [2^-2 .. 2^-4]
t0: 0
t_end: 0.5
samples: 96
seed: 7
reference: exact
observables: [y1]
fit: auto
increments: {file: increments.npy}
precision: double
allow_failures: false
