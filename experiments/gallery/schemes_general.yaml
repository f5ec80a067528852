description: Classical schemes beside ODE methods on paths, on an equation that is not single-integrand
study: work_precision
problem: ginzburg_landau
methods: [euler_maruyama, milstein, sriw1, ito_taylor, heun, rk4, gauss2]
step_sizes: 2^-4 .. 2^-9
t_end: 1
samples: 10000
