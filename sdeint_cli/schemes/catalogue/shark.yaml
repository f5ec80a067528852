description: A shifted Runge–Kutta scheme of order 1.5 for additive noise (Foster, dos Reis and Strange, arXiv:2210.17543)
calculus: ito
noise: additive
order: {mean_square: 1.5, weak: 2}
scheme:
  - y = x + b(x)*H
  - z = y + 5/6*(a(y)*h + b(x)*dW)
  - x_new = x + (2*a(y) + 3*a(t + 5/6*h, z))*h/5 + b(x)*dW + (b(t + h, x) - b(x))*(dW/2 - H)
