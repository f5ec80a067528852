description: Geometric Brownian motion, x0 exp(μ)
variables: [x]
f: [x]
x0: [1]
sigma: 0.5
