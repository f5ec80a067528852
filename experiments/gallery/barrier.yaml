description: Whether a price falls to a barrier within a year; the exact chance is 0.283027
study: simulate
problem:
  equations: dS = 0.0054*S dt + 0.3781*S dW
  calculus: ito
  x0: 425.04
stop_when: {barrier: S <= 270.42}
method: rk4
step_size: 1/50
t_end: 1
samples: 100000
observables: [S]
quantiles: [0.05, 0.25, 0.5, 0.75, 0.95]
