description: Rigid body with a noise on each term of its energy
variables: [x1, x2, x3]
parameters: {I1: 0.345, I2: 0.653, I3: 1, s1: 0.2, s2: 0.3, s3: 0.4}
hamiltonian: (x1^2/I1 + x2^2/I2 + x3^2/I3)/2
noise_hamiltonians: [s1*x1^2/(2*I1), s2*x2^2/(2*I2), s3*x3^2/(2*I3)]
structure:
  - [0, -x3, x2]
  - [x3, 0, -x1]
  - [-x2, x1, 0]
invariants: {C: x1^2 + x2^2 + x3^2}
x0: [0.8, 0.6, 0]
