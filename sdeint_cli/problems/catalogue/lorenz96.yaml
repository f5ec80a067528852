description: Lorenz's ring of N weather variables with the forcing F (Lorenz, 1996), with noise
parameters: {N: 40, F: 8, sigma: 0.5}
indices: {i: 1..N}
boundary: periodic
equations:
  - dx[i] = ((x[i+1] - x[i-2])*x[i-1] - x[i] + F) dt + sigma dW[i]
x0: {"x[i]": F + 0.01*sin(i)}
