description: Solved by tanh(atanh x0 − μ)
variables: [x]
f: [-(1 - x^2)]
x0: [0.5]
sigma: 0.5
