study: simulate
problem:
  equations:
    - dv = (u - v) dt + 0.5*sqrt(max(v,0)) dW
    - du = 2(0.02 - u) dt
  calculus: ito
  x0: [0.3, 0.3]
method: rk4
step_size: 2^-4
t_end: 6
samples: 80
observables: [v]
save_every: 24
