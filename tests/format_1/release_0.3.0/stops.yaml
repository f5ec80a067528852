study: simulate
problem: {equations: dx = (0.5 - x) dt + dW, x0: 0}
stop_when: {up: x >= 1 - t/4, down: x <= -0.6}
method: rk4
step_size: 0.125
t_end: 1
samples: 80
save: paths
