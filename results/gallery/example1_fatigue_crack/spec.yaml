name: example1_fatigue_crack
description: The paper's first example, fatigue cracking, where one path in nine blows up
study: simulate
problem:
  name: fatigue_crack
  description: Sobczyk's model of fatigue cracking, which blows up with positive probability
  variables: [x]
  parameters: {a: 1, b: 0.5, p: 2}
  f: [x^p]
  cutoff: false
  x0: [1]
  lambda: a
  sigma: b
methods: [flow, gauss2]
step_sizes: [2^-8]
t0: 0
t_end: 0.5
samples: 2000
seed: 1
observables: [1/x, log(x)]
increments: gaussian
precision: double
save: statistics
save_every: auto
allow_failures: true
