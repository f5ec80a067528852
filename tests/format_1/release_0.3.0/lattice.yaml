study: simulate
problem:
  parameters: {N: 4, "omega[i]": i/N}
  indices: {i: 1..N}
  boundary: periodic
  equations:
    - dx[i] = (omega[i] + x[i+1] - 2x[i] + x[i-1] + sum(j, sin(x[j] - x[i]))/N) dt + 0.5 dW[i]
  x0: {"x[i]": cos(i)}
method: heun
step_size: 0.125
t_end: 0.375
samples: 80
observables: ["sum(i, x[i]^2)/N", "x[i]"]
save: paths
