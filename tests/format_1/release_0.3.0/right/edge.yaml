study: simulate
problem:
  equations: dv = 2(0.5 - v) dt + 0.3*sqrt(max(v,0)) dW
  calculus: ito
  x0: 0.3
method: rk4
step_size: 2^-4
t_end: 6
samples: 80
observables: [v]
save_every: 24
