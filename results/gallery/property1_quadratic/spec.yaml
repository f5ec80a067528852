name: property1_quadratic
description: Property 1, a quadratic invariant, the angular momentum L
study: geometry
problem:
  name: kepler
  description: Kepler's problem on an ellipse of eccentricity e, with the angular momentum L
  variables: [q1, q2, p1, p2]
  parameters: {e: 0.3}
  hamiltonian: (p1^2 + p2^2)/2 - (q1^2 + q2^2)^(-1/2)
  structure: canonical
  invariants: {L: q1*p2 - q2*p1}
  splitting:
  - [0, 0, -q1*(q1^2 + q2^2)^(-3/2), -q2*(q1^2 + q2^2)^(-3/2)]
  - [p1, p2, 0, 0]
  cutoff: false
  x0: [1 - e, 0, 0, sqrt((1 + e)/(1 - e))]
  lambda: 1
  sigma: 0.5
methods: [gauss2, rk4]
step_sizes: [2^-4]
t0: 0
t_end: 10
samples: 100
seed: 1
increments: gaussian
precision: double
allow_failures: false
expect:
  holds:
    gauss2: {'invariant:L': 'yes'}
    rk4: {'invariant:L': 'no'}
