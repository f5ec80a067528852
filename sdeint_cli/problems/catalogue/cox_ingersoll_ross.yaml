description: Short rate of interest (Cox, Ingersoll and Ross, 1985)
# doi:10.2307/1911242
equations:
  - dr = k*(theta - r) dt + xi*sqrt(max(r, 0)) dW
calculus: ito
parameters: {k: 1.5768, theta: 0.0398, xi: 0.3}
x0: {r: 0.1}
