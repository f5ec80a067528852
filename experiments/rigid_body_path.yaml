description: Figure 3 of the paper, one EPs3 path on the energy and Casimir surfaces
study: simulate
problem: rigid_body
method: EPs3
step_size: 2^-4
t_end: 5
samples: 1
seed: 1
save: paths
surfaces: [H, C]
expect:
  max_drift: {H: 1e-14, C: 1e-14}
