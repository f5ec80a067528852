name: asian_call
description: The price of a call on the average of a stock, to a tolerance; the exact value is 5.7630879
study: estimate
problem:
  equations: [dS = 0.05*S dt + 0.2*S dW]
  calculus: ito
  cutoff: false
  x0: [100]
t0: 0
t_end: 1
seed: 1
tolerance: 0.001
observables: {asian: 'exp(-0.05)*max(average(S) - 100, 0)'}
increments: gaussian
precision: double
allow_failures: false
