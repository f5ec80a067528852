name: property3_symmetry
description: Property 3, symmetry
study: geometry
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
  sigma: 0.5
methods: [lobatto_iiia3, lobatto_iiic3]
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
    lobatto_iiia3: {symmetric: 'yes'}
    lobatto_iiic3: {symmetric: 'no'}
