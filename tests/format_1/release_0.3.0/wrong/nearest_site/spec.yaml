name: nearest_site
study: simulate
problem:
  equations: ['dx[i] = s[i] dW[i]']
  parameters: {'s[i]': 0.1, 's[1]': 3}
  indices: {i: 1..9}
  cutoff: false
  x0: {'x[i]': 0.5, 'x[1]': 0}
methods: [euler_maruyama]
step_sizes: [0.02]
t0: 0
t_end: 0.2
samples: 200
seed: 1
observables: ['x[1]']
increments: gaussian
precision: double
save: statistics
save_every: auto
stop_when: {stop: 'x[i] >= 1'}
allow_failures: false
