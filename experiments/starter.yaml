description: A pendulum given by formulas, to change into your own equation
problem:  # dX = f(X)(lambda dt + sigma dW), in Stratonovich's sense
  variables: [q, p]
  parameters: {g: 1}
  f: [p, -g*sin(q)]
  x0: [1, 0]
  lambda: 1
  sigma: 0.5
methods: [heun, rk4, gauss2]
step_sizes: 2^-4 .. 2^-8
t_end: 1
samples: 10000
observables: [q, p]
