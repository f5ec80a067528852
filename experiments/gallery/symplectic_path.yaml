description: Gauss on the high-order path is symplectic on a noisy pendulum
study: geometry
problem:
  variables: [q, p]
  hamiltonian: p^2/2 - cos(q)
  noise_hamiltonians: [p*sin(q)/2]
  x0: [1, 0.5]
methods: [{name: gauss2, path: high_order}, {name: rk4, path: high_order}]
step_size: 2^-4
t_end: 5
samples: 100
expect:
  holds:
    gauss2_high_order: {symplectic: yes}
    rk4_high_order: {symplectic: no}
