description: Euler–Maruyama with an implicit drift, for stiff equations (Kloeden and Platen, 1992)
calculus: ito
order: {mean_square: 0.5, weak: 1}
scheme:
  - x_new = x + a(t + h, x_new)*h + b(x)*dW
