problem: heston
methods: [euler, heun]
step_sizes: 2^-3 .. 2^-5
t_end: 0.5
samples: 80
