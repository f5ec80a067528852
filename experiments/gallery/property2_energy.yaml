description: Property 2, an energy that is not quadratic
study: geometry
problem: henon_heiles
methods: [EPs2, avf2, gauss2]
step_size: 2^-4
t_end: 10
samples: 100
expect:
  holds:
    EPs2: {"invariant:H": yes}
    avf2: {"invariant:H": yes}
    gauss2: {"invariant:H": no}
