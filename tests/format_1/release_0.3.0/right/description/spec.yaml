name: description
study: simulate
problem:
  name: duffing_van_der_pol
  description: Duffing–van der Pol oscillator with a noisy stiffness (Schenk-Hoppé, 1996)
  equations: [dx = y dt, dy = (alpha*x + beta*y - x^3 - x^2*y) dt + sigma*x dW]
  parameters: {alpha: -1, beta: 0.1, sigma: 0.5}
  cutoff: false
  x0: {x: 1, y: 0}
methods: [rk4]
step_sizes: [0.05]
t0: 0
t_end: 0.1
samples: 32
seed: 1
observables: [x^2, y^2]
increments: gaussian
precision: double
save: statistics
save_every: auto
allow_failures: false
