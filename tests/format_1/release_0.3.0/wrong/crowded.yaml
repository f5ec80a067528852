study: simulate
problem: {equations: dx = dW, x0: 0}
stop_when: {up: x >= 0.03, down: x <= -0.01}
method: euler_maruyama
step_size: 0.01
t_end: 0.05
samples: 200
observables: [x]
