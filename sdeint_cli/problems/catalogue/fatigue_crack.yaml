description: Sobczyk's model of fatigue cracking, which blows up with positive probability
variables: [x]
parameters: {a: 1, b: 0.5, p: 2}
f: [x^p]
x0: [1]
lambda: a
sigma: b
