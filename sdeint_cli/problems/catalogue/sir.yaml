description: SIR epidemic model, whose population N is a linear invariant
variables: [S, I, R]
parameters: {beta: 2, gamma: 0.5}
f: [-beta*S*I, beta*S*I - gamma*I, gamma*I]
invariants: {N: S + I + R}
splitting:
  - [-beta*S*I, beta*S*I, 0]
  - [0, -gamma*I, gamma*I]
x0: [0.7, 0.1, 0.2]
sigma: 0.5
