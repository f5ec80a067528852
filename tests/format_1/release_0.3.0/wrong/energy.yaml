study: simulate
problem: {variables: [q, p], hamiltonian: p^2/2 + q^2/2 + t*q, lambda: 2, sigma: 0.1, x0: [1, 1]}
method: rk4
step_size: 0.25
t_end: 0.5
samples: 32
observables: [H]
