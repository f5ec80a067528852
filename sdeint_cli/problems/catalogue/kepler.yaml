description: Kepler's problem on an ellipse of eccentricity e, with the angular momentum L
variables: [q1, q2, p1, p2]
parameters: {e: 0.3}
hamiltonian: (p1^2 + p2^2)/2 - (q1^2 + q2^2)^(-1/2)
invariants: {L: q1*p2 - q2*p1}
splitting:
  - [0, 0, -q1*(q1^2 + q2^2)^(-3/2), -q2*(q1^2 + q2^2)^(-3/2)]
  - [p1, p2, 0, 0]
x0: [1 - e, 0, 0, sqrt((1 + e)/(1 - e))]
sigma: 0.5
