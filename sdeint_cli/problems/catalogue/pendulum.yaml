description: Mathematical pendulum
variables: [q, p]
parameters: {g: 1}
hamiltonian: p^2/2 - g*cos(q)
splitting: [[0, -g*sin(q)], [p, 0]]
x0: [1, 0]
sigma: 0.5
