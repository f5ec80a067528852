study: simulate
problem: {equations: dx = dW, x0: 0}
stop_when: {up: x >= 1, down: x <= -1}
method: euler_maruyama
step_size: 0.02
t_end: 0.5
samples: 200
observables: [x, t*x]
