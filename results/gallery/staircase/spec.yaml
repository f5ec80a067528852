name: staircase
description: The theorem as a picture, with the order floor(p/2) for every family
study: convergence
problem:
  name: pendulum
  description: Mathematical pendulum
  variables: [q, p]
  parameters: {g: 1}
  hamiltonian: p^2/2 - g*cos(q)
  structure: canonical
  splitting:
  - [0, -g*sin(q)]
  - [p, 0]
  cutoff: false
  x0: [1, 0]
  lambda: 1
  sigma: 1
methods:
- euler
- radau_iia1
- heun
- midpoint
- EPs1
- avf1
- taylor2
- verlet
- splitting
- kutta3
- radau_iia2
- taylor3
- rk4
- gauss2
- EPs2
- lobatto_iiia3
- lobatto_iiic3
- tdrk4
- hermite2
- {name: verlet, compose: 4}
- dopri5
- radau_iia3
- taylor5
- gauss3
- avf3
- hermite3
- taylor6
- radau_iia4
- taylor7
- dop853
- gauss4
- taylor8
step_sizes: [2^-7 .. 2^-11]
t0: 0
t_end: 1
samples: 4000
seed: 1
reference: exact
observables: [p]
fit: auto
increments: gaussian
precision: double
allow_failures: false
