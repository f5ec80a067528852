t_end: 0.5
samples: 96
seed: 7
problem: {name: arctan}
methods:
- {name: rk4}
step_sizes: 2^-3 .. 2^-5
sweep:
  problem.sigma: [0.2, 0.6]
name: sweep
