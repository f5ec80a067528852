study: simulate
problem: {parameters: {"s[i]": 0.1, "s[1]": 3}, indices: {i: 1..9}, equations: ["dx[i] = s[i] dW[i]"], x0: {"x[i]": 0.5, "x[1]": 0}}
stop_when: x[i] >= 1
method: euler_maruyama
step_size: 0.02
t_end: 0.2
samples: 200
observables: ["x[1]"]
