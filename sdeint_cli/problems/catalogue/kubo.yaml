description: Kubo oscillator, a rotation by the angle μ
variables: [x1, x2]
hamiltonian: (x1^2 + x2^2)/2
structure: [[0, -1], [1, 0]]
splitting: [[-x2, 0], [0, x1]]
x0: [1, 0]
sigma: 0.5
