description: A sweep over the noise, where the order falls from p towards floor(p/2)
problem: {name: rigid_body}
methods:
- {name: heun}
- {name: kutta3}
- {name: rk4}
step_sizes: 2^-5 .. 2^-9
t_end: 0.5
samples: 2000
observables: [x1^2]
sweep:
  problem.sigma: [0, 0.01, 0.1, 1]
name: noise_sweep
