study: simulate
problem: {equations: dx = 0.03 dt + 0.2 dW, x0: log(100)}
stop_when: exp(x) >= 130
method: euler_maruyama
step_size: 0.1
t_end: 1
samples: 200
observables: ["sign(130 - exp(x))"]
