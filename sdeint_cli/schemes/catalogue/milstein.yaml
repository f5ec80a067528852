description: Milstein's scheme (Milstein, 1974)
calculus: ito
noise: commutative
order: {mean_square: 1, weak: 1}
scheme:
  - x_new = x + a(x)*h + b(x)*dW + L_k(b(x))*(dW*dW_k - delta*h)/2
