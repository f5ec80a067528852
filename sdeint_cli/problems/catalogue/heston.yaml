description: A price S with the stochastic variance v (Heston, 1993)
# doi:10.1093/rfs/6.2.327
equations:
  - dS = r*S dt + sqrt(max(v, 0))*S dW1
  - dv = k*(theta - v) dt + xi*sqrt(max(v, 0)) dW2
calculus: ito
parameters: {r: 0.02, k: 1.5768, theta: 0.0398, xi: 0.3, rho: -0.5711}
correlation: rho
x0: {S: 100, v: 0.1}
