study: simulate
problem:
  equations: [dx = dW1, dy = dB2, dz = 0.6 dW1 + 0.8 dB2]
  x0: [0, 0, 0]
method: rk4
step_size: 0.25
t_end: 1
samples: 80
observables: [x*y, z^2]
