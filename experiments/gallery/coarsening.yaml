description: Domains grow out of noise in the Allen–Cahn equation on a 128 × 128 grid
study: simulate
problem:
  parameters: {N: 128, sigma: 0.1}
  indices: {i: 1..N, j: 1..N}
  boundary: periodic
  equations:
    - du[i,j] = (u[i+1,j] + u[i-1,j] + u[i,j+1] + u[i,j-1] - 4*u[i,j] + u[i,j] - u[i,j]^3) dt
      + sigma dW[i,j]
  x0: {"u[i,j]": "uniform(-0.5, 0.5)"}
method: heun
step_size: 0.1
t_end: 30
samples: 32
save_every: 5
