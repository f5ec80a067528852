description: Arnold–Beltrami–Childress flow, which preserves volume
variables: [x1, x2, x3]
parameters: {A: 1, B: 1, C: 1}
f: [A*sin(x3) + C*cos(x2), B*sin(x1) + A*cos(x3), C*sin(x2) + B*cos(x1)]
splitting:  # shears
  - [A*sin(x3) + C*cos(x2), 0, 0]
  - [0, B*sin(x1) + A*cos(x3), 0]
  - [0, 0, C*sin(x2) + B*cos(x1)]
x0: [0.3, 1.1, 2]
sigma: 0.5
