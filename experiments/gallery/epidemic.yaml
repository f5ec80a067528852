# x[i] is the infected share of town i. The links are a ring on which each town has four
# neighbours, with ten shortcuts (Newman and Watts's small world). This Python wrote them:
#
#   import random
#   random.seed(1)
#   links = {(i, (i + k - 1) % 1000 + 1) for i in range(1, 1001) for k in (1, 2)}
#   links |= {tuple(random.sample(range(1, 1001), 2)) for _ in range(10)}
#   with open("small_world.csv", "w") as file:
#       print("source,target", *(f"{a},{b}" for a, b in sorted(links)), sep="\n", file=file)
description: An epidemic spreads from one of 1,000 towns, on a small-world network from a file
study: simulate
problem:
  parameters:
    N: 1000
    beta: 0.5
    gamma: 0.5
    sigma: 0.5
    "A[i,j]": {file: small_world.csv, directed: false}
  indices: {i: 1..N, j: 1..N}
  calculus: ito
  equations:
    - dx[i] = (beta*(1 - x[i])*sum(j, A[i,j]*x[j]) - gamma*x[i]) dt + sigma*x[i]*(1 - x[i]) dW[i]
  x0: {"x[i]": 0, "x[500]": 0.1}
method: rk4
step_size: 0.2
t_end: 25
samples: 32
observables: {infected: "sum(i, x[i])/N"}
