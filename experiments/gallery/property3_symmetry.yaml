description: Property 3, symmetry
study: geometry
problem: pendulum
methods: [lobatto_iiia3, lobatto_iiic3]
step_size: 2^-4
t_end: 10
samples: 100
expect:
  holds:
    lobatto_iiia3: {symmetric: yes}
    lobatto_iiic3: {symmetric: no}
