description: Figures 1 and 2 of the paper, the mean-square and weak orders of EPs1 to EPs3
problem: rigid_body
methods: [EPs1, EPs2, EPs3]
step_sizes: 2^-7 .. 2^-11
t_end: 0.5
samples: 200
seed: 1
reference: {method: EPs3, step_size: 2^-14}
observables: [x1^2, x2^2, x3^2]
fit: all
expect:
  mean_square: {EPs1: [0.9, 1.1], EPs2: [1.8, 2.2], EPs3: [2.4, 3.7]}
  weak: {EPs1: [0.9, 1.1], EPs2: [1.8, 2.2], EPs3: [2.4, 3.7]}
