study: simulate
problem: duffing_van_der_pol
method: rk4
step_size: 0.05
t_end: 0.1
samples: 32
