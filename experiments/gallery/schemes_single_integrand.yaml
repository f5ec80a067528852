description: Classical schemes beside the paper's methods, on a single-integrand equation
study: work_precision
problem: rigid_body
methods: [euler_maruyama, milstein, sriw1, ito_taylor, EPs1, EPs2, EPs3]
step_sizes: 2^-3 .. 2^-9
t_end: 0.5
samples: 10000
