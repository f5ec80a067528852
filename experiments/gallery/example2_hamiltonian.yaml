description: The paper's second example, a stochastic Hamiltonian system
problem: henon_heiles
methods: [verlet, EPs2, gauss3]
step_sizes: 2^-4 .. 2^-8
t_end: 1
samples: 10000
observables: [q1^2, q2^2]
expect:
  mean_square: {verlet: [0.8, 1.2], EPs2: [1.7, 2.3], gauss3: [2.6, 3.4]}
