description: Langevin dynamics in a double well, at the temperature kT (Kramers, 1940)
# doi:10.1016/S0031-8914(40)90098-2
equations:
  - dq = p dt
  - dp = (q - q^3 - gamma*p) dt + sqrt(2*gamma*kT) dW
parameters: {gamma: 0.5, kT: 0.49}
x0: {q: -1, p: 0}
