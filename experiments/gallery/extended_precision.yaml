description: EPs1 to EPs6 on the rigid body, with errors down to 1e-29
problem: rigid_body
methods: [EPs1, EPs2, EPs3, EPs4, EPs5, EPs6]
step_sizes: 2^-7 .. 2^-11
t_end: 0.5
samples: 2000
precision: extended
observables: [x1^2]
expect:
  mean_square: {EPs4: [3.5, 4.5], EPs5: [4.5, 5.5], EPs6: [5.5, 6.5]}
