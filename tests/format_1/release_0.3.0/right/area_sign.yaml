problem: {equations: [dx = -sin(x) dt + dW, dy = x dW], calculus: ito, x0: [0, 0]}
methods: [platen_weak2, euler_maruyama, rk4]
step_sizes: 2^-3 .. 2^-5
t_end: 1
samples: 80
reference: {method: rk4, step_size: 2^-10}
