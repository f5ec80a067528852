problem:
  equations: dx = -20 x dt + dW
  x0: 1
methods: [implicit_euler]
step_sizes: 2^-3 .. 2^-5
t_end: 1
samples: 80
reference: {method: rk4, step_size: 2^-10}
