description: Milstein's scheme with a difference for the derivative (Kloeden and Platen, 1992)
calculus: ito
noise: diagonal
order: {mean_square: 1, weak: 1}
scheme:
  - y = x + a(x)*h + b(x)*sqrt(h)
  - x_new = x + a(x)*h + b(x)*dW + (b(y) - b(x))*(dW^2 - h)/(2*sqrt(h))
