study: simulate
problem: {equations: dr = 0.5/r dt + dW, x0: 0.5}
method: implicit_euler
step_size: 2^-5
t_end: 1
samples: 80
observables: [r, sign(r)]
save_every: 8
