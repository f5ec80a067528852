study: simulate
problem: {equations: dx = (1/x - x) dt + 0.1 dW, x0: 1}
method: implicit_euler
step_size: 2^-5
t_end: 1
samples: 80
observables: [x, sign(x)]
save_every: 8
