name: blow_up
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
methods: [flow]
step_sizes: [0.15]
t0: 0
t_end: 0.5
samples: 96
seed: 7
observables: [atan(x)]
increments: gaussian
precision: double
save: paths
save_every: auto
allow_failures: true
