name: extended
study: simulate
problem:
  name: kubo
  description: Kubo oscillator, a rotation by the angle μ
  variables: [x1, x2]
  hamiltonian: (x1^2 + x2^2)/2
  structure:
  - [0, -1]
  - [1, 0]
  splitting:
  - [-x2, 0]
  - [0, x1]
  cutoff: false
  x0: [1, 0]
  lambda: 1
  sigma: 0.5
methods: [gauss4]
step_sizes: [0.125]
t0: 0
t_end: 0.5
samples: 96
seed: 7
observables: [x1]
increments: gaussian
precision: extended
save: paths
save_every: auto
allow_failures: false
