description: Weak orders 1 to 3 with increments that take only two, three and four values
problem: rigid_body
methods: [EPs1, EPs2, EPs3]
step_sizes: 2^-3 .. 2^-7
t_end: 0.5
samples: 100000
increments: discrete
expect:
  weak: {EPs1: [0.9, 1.1], EPs2: [1.8, 2.2], EPs3: [2.8, 3.2]}
