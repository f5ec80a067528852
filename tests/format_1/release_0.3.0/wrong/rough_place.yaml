study: simulate
problem: {equations: dx = (1.5 + 0.5*sign(x))∘dW, x0: 0}
method: rk4
step_size: 2^-4
t_end: 1
samples: 96
observables: [x]
