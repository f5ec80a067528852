description: Hénon–Heiles system, with a cubic Hamiltonian
variables: [q1, q2, p1, p2]
hamiltonian: (q1^2 + q2^2 + p1^2 + p2^2)/2 + q1^2*q2 - q2^3/3
splitting:
  - [0, 0, -q1 - 2*q1*q2, -q2 - q1^2 + q2^2]
  - [p1, p2, 0, 0]
x0: [0.2, 0.3, 0.3, 0.1]
sigma: 0.5
