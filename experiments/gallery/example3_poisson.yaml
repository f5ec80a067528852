description: The paper's third example, a stochastic Poisson system whose H is not quadratic
problem: lotka_volterra
methods: [EPs1, EPs2, EPs3]
step_sizes: 2^-8 .. 2^-12
t_end: 0.5
samples: 4000
observables: [y1, y2, y3]
expect:
  mean_square: {EPs1: [0.8, 1.2], EPs2: [1.7, 2.3], EPs3: [2.6, 3.4]}
