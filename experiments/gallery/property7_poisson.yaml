description: Property 7, the Poisson structure
study: geometry
problem: rigid_body
methods: [splitting, EPs1]
step_size: 2^-4
t_end: 10
samples: 100
expect:
  holds:
    splitting: {poisson: yes}
    EPs1: {poisson: no}
