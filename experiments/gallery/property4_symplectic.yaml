description: Property 4, symplecticity
study: geometry
problem: henon_heiles
methods: [verlet, gauss1, EPs1]
step_size: 2^-4
t_end: 10
samples: 100
expect:
  holds:
    verlet: {symplectic: yes}
    gauss1: {symplectic: yes}
    EPs1: {symplectic: no}
