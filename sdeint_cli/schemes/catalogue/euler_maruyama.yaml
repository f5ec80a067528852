description: The Euler–Maruyama scheme (Maruyama, 1955)
calculus: ito
order: {mean_square: 0.5, weak: 1}
scheme:
  - x_new = x + a(x)*h + b(x)*dW
