description: Property 6, volume
study: geometry
problem: abc_flow
methods: [splitting, gauss1]
step_size: 2^-4
t_end: 10
samples: 100
expect:
  holds:
    splitting: {volume: yes}
    gauss1: {volume: no}
