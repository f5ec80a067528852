description: Domains form and merge in the stochastic Allen–Cahn equation on 200 points
study: simulate
problem: allen_cahn
method: heun
step_size: 0.05
t_end: 100
samples: 200
save_every: 10
