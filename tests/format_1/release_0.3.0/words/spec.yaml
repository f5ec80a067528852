name: words
study: simulate
problem:
  equations: [dx = (eta*y - re(x - W) + xi + i*stopped - average(x + y)) dt + xi dW, dy = (W - i y + stopped(x
      - eta)) dt + eta dW]
  parameters: {xi: 0.3, eta: 0.7, i: 1.1, W: 0.2, re: 1.3, average: 0.6, stopped: 0.9}
  cutoff: false
  x0: [0.1, 0.2]
methods: [rk4]
step_sizes: [0.125]
t0: 0
t_end: 0.5
samples: 80
seed: 1
observables: [xi*x + eta*y + i*W, re(x), average(y), stopped, stopped*x]
increments: gaussian
precision: double
save: statistics
save_every: auto
stop_when: {stop: re(x) + i*xi*y >= average(stopped) + eta*W}
allow_failures: false
