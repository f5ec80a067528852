description: A Runge–Kutta scheme of order 1.5 for additive noise (Rößler, 2010)
calculus: ito
noise: additive
order: {mean_square: 1.5, weak: 2}
scheme:
  - y = x + 3/4*a(x)*h + 3/2*b(t + h, x)*dZ/h
  - x_new = x + (a(x) + 2*a(t + 3/4*h, y))*h/3 + b(t + h, x)*(dW - dZ/h) + b(x)*dZ/h
