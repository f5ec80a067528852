description: When a particle first reaches the top between two wells; the exact mean time is 5.905
study: simulate
problem:
  equations: dx = (x - x^3) dt + 0.7 dW
  x0: -1
stop_when: {escape: x >= 0}
method: rk4
step_size: 0.02
t_end: 100
samples: 100000
observables: [x]
save_every: 50
