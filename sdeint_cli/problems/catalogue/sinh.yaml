description: Solved by sinh(μ + asinh x0)
variables: [x]
f: [sqrt(1 + x^2)]
x0: [0.5]
sigma: 0.5
