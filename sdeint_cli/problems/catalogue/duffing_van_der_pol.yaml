description: Duffing–van der Pol oscillator with a noisy stiffness
equations:
  - dx = y dt
  - dy = (alpha*x + beta*y - x^3 - x^2*y) dt + sigma*x dW
parameters: {alpha: -1, beta: 0.1, sigma: 0.5}
x0: {x: 1, y: 0}
