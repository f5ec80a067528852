t_end: 0.5
samples: 96
seed: 7
study: work_precision
problem: sinh
methods:
- heun
- rk4
step_sizes: 2^-3 .. 2^-4
