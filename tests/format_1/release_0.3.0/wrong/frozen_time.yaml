study: simulate
problem: {equations: dx = cos(t) dt + dW, x0: 0}
stop_when: x >= 1
method: euler_maruyama
step_size: 0.1
t_end: 1
samples: 200
observables: [t]
