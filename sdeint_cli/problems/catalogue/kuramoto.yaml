description: N phases that all pull at each other (Kuramoto, 1975), with noise and a random start
parameters:
  N: 100
  K: 2
  D: 0.25
  spread: 0.5
  omega[i]: spread*(2*i - N - 1)/N  # even from -spread to spread
indices: {i: 1..N}
equations:
  - dtheta[i] = (omega[i] + K/N*sum(j, sin(theta[j] - theta[i]))) dt + sqrt(2*D) dW[i]
x0: {"theta[i]": "uniform(0, 2*pi)"}
observables:  # the synchrony r: 1 if all phases agree, and near 0 if they are spread out
  - sqrt(sum(i, cos(theta[i]))^2 + sum(i, sin(theta[i]))^2)/N
