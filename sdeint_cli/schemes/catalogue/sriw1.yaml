description: A Runge–Kutta scheme of order 1.5 for diagonal noise (Rößler, 2010)
calculus: ito
noise: diagonal
order: {mean_square: 1.5, weak: 1.5}
scheme:
  - y = x + 3/4*a(x)*h + 3/2*b(x)*dZ/h
  - b1 = b(x)
  - b2 = b(t + h/4, x + a(x)*h/4 + b1*sqrt(h)/2)
  - b3 = b(t + h, x + a(x)*h - b1*sqrt(h))
  - b4 = b(t + h/4, x + a(x)*h/4 + (-5*b1 + 3*b2 + b3/2)*sqrt(h))
  - I11 = (dW^2 - h)/2
  - I111 = (dW^3 - 3*h*dW)/6
  - first = (-3*b1 + 4*b2 + 2*b3)*dW/3 + (-3*b1 + 4*b2 - b3)*I11/(3*sqrt(h))
  - second = (6*b1 - 4*b2 - 2*b3)*dZ/(3*h) + (-6*b1 + 5*b2 - 2*b3 + 3*b4)*I111/(3*h)
  - x_new = x + (a(x) + 2*a(t + 3/4*h, y))*h/3 + first + second
