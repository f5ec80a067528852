description: Gauss on the high-order path has mean-square order 1.5 on a noisy pendulum
problem:
  variables: [q, p]
  hamiltonian: p^2/2 - cos(q)
  noise_hamiltonians: [p*sin(q)/2]
  x0: [1, 0.5]
methods: [{name: gauss2, path: linear}, {name: gauss2, path: high_order}]
step_sizes: 2^-4 .. 2^-8
t_end: 1
samples: 5000
observables: [H]
expect:
  mean_square: {gauss2_linear: [0.85, 1.15], gauss2_high_order: [1.35, 1.65]}
