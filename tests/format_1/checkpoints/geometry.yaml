t_end: 0.5
samples: 96
seed: 7
study: geometry
problem: henon_heiles
methods:
- verlet
- rk4
step_size: 0.125
