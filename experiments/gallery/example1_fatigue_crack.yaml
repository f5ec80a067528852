description: The paper's first example, fatigue cracking, where one path in nine blows up
study: simulate
problem: fatigue_crack
methods: [flow, gauss2]
step_size: 2^-8
t_end: 0.5
samples: 2000
observables: [1/x, log(x)]  # x itself has no mean, even on the paths that survive
allow_failures: true
