description: Property 1, a quadratic invariant, the angular momentum L
study: geometry
problem: kepler
methods: [gauss2, rk4]
step_size: 2^-4
t_end: 10
samples: 100
expect:
  holds:
    gauss2: {"invariant:L": yes}
    rk4: {"invariant:L": no}
