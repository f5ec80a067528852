study: simulate
problem:
  indices: {i: 1..3}
  equations: ["dx[i] = dW[i]"]
  x0: {"x[i]": 0}
method: euler
step_size: 0.5
t_end: 1
samples: 32
observables: ["max(i, x[i])"]
