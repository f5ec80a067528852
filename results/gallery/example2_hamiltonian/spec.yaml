name: example2_hamiltonian
description: The paper's second example, a stochastic Hamiltonian system
study: convergence
problem:
  name: henon_heiles
  description: Hénon–Heiles system, with a cubic Hamiltonian
  variables: [q1, q2, p1, p2]
  hamiltonian: (q1^2 + q2^2 + p1^2 + p2^2)/2 + q1^2*q2 - q2^3/3
  structure: canonical
  splitting:
  - [0, 0, -q1 - 2*q1*q2, -q2 - q1^2 + q2^2]
  - [p1, p2, 0, 0]
  cutoff: false
  x0: [0.2, 0.3, 0.3, 0.1]
  lambda: 1
  sigma: 0.5
methods: [verlet, EPs2, gauss3]
step_sizes: [2^-4 .. 2^-8]
t0: 0
t_end: 1
samples: 10000
seed: 1
reference: exact
observables: [q1^2, q2^2]
fit: auto
increments: gaussian
precision: double
allow_failures: false
expect:
  mean_square:
    verlet: [0.8, 1.2]
    EPs2: [1.7, 2.3]
    gauss3: [2.6, 3.4]
