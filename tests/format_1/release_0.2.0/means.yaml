study: simulate
problem: {equations: [dq = p dt, dp = (sum(q - q^3) - p/2) dt + 0.7 dW], parameters: {sum: 2}, x0: [1, 0]}
methods: [rk4, shark]
step_size: 0.25
t_end: 1
samples: 80
save: paths
