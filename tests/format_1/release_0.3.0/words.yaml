# Parameters whose names could be taken for a noise, an imaginary unit or a function.
study: simulate
problem:
  parameters: {xi: 0.3, eta: 0.7, i: 1.1, W: 0.2, re: 1.3, average: 0.6, stopped: 0.9}
  equations:
    - dx = (eta*y - re(x - W) + xi + i*stopped - average(x + y)) dt + xi dW
    - dy = (W - i y + stopped(x - eta)) dt + eta dW
  x0: [0.1, 0.2]
stop_when: re(x) + i*xi*y >= average(stopped) + eta*W
method: rk4
step_size: 0.125
t_end: 0.5
samples: 80
observables: [xi*x + eta*y + i*W, re(x), average(y), stopped, stopped*x]
