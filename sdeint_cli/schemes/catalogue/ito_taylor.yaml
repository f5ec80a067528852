description: The Itô–Taylor scheme of order 1.5 (Kloeden and Platen, 1992)
calculus: ito
noise: diagonal
order: {mean_square: 1.5, weak: 2}
order_for:
  commutative: {mean_square: 1, weak: 2}
scheme:
  - first = a(x)*h + b(x)*dW + L_k(b(x))*(dW*dW_k - delta*h)/2
  - mixed = L(a(x))*dZ + L0(b(x))*(dW*h - dZ) + L0(a(x))*h^2/2
  - x_new = x + first + mixed + L(L(b(x)))*(dW^2/3 - h)*dW/2
