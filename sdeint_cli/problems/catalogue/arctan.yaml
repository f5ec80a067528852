description: Solved by atan(μ + tan x0)
variables: [x]
f: [cos(x)^2]
x0: [0.5]
sigma: 0.5
