description: The Allen–Cahn equation with space-time white noise, on a ring of N points
parameters: {N: 200, spacing: 0.5, sigma: 0.3}
indices: {i: 1..N}
boundary: periodic
equations:
  - du[i] = ((u[i+1] - 2*u[i] + u[i-1])/spacing^2 + u[i] - u[i]^3) dt + sigma/sqrt(spacing) dW[i]
x0: {"u[i]": 0}
