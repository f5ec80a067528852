description: Which method reaches a given error on the rigid body most cheaply
study: work_precision
problem: rigid_body
methods: [heun, rk4, dopri5, dop853, EPs2, EPs3, taylor12]
step_sizes: 2^-3 .. 2^-9
t_end: 0.5
samples: 10000
