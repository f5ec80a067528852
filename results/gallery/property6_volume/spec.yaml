name: property6_volume
description: Property 6, volume
study: geometry
problem:
  name: abc_flow
  description: Arnold–Beltrami–Childress flow, which preserves volume
  variables: [x1, x2, x3]
  parameters: {A: 1, B: 1, C: 1}
  f: [A*sin(x3) + C*cos(x2), B*sin(x1) + A*cos(x3), C*sin(x2) + B*cos(x1)]
  splitting:
  - [A*sin(x3) + C*cos(x2), 0, 0]
  - [0, B*sin(x1) + A*cos(x3), 0]
  - [0, 0, C*sin(x2) + B*cos(x1)]
  cutoff: false
  x0: [0.3, 1.1, 2]
  lambda: 1
  sigma: 0.5
methods: [splitting, gauss1]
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
    splitting: {volume: 'yes'}
    gauss1: {volume: 'no'}
