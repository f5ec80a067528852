name: geometry
study: geometry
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
methods: [verlet, rk4]
step_sizes: [0.125]
t0: 0
t_end: 0.5
samples: 96
seed: 7
increments: gaussian
precision: double
allow_failures: false
