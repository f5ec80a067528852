study: simulate
problem:
  equations: [dx = dW, dy = dB, dz = 0.6 dW + 0.8 dB]
  x0: [0, 0, 0]
method: rk4
step_size: 0.25
t_end: 1
samples: 80
observables: [x*y, z^2]
