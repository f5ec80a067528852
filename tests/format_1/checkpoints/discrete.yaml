t_end: 0.5
samples: 96
seed: 7
problem: pendulum
methods:
- verlet
- EPs2
step_sizes: 2^-2 .. 2^-4
increments: discrete
observables: q
