description: Platen's explicit scheme of weak order 2 (Kloeden and Platen, 1992)
calculus: ito
order: {mean_square: 0.5, weak: 2}
order_for:
  commutative: {mean_square: 1, weak: 2}
scheme:
  - y = x + a(x)*h + b(x)*dW
  - up = b(t + h, x + a(x)*h + b(x)*sqrt(h))
  - down = b(t + h, x + a(x)*h - b(x)*sqrt(h))
  - own = (up + down + 2*b(x))*dW/4 + (up - down)*(dW^2 - h)/(4*sqrt(h))
  # The diffusion of noise j, a step along each other noise k.
  - right = b(x + b_k(x)*sqrt(h))*(1 - delta)
  - left = b(x - b_k(x)*sqrt(h))*(1 - delta)
  # The book draws V = ±h. This V has the same first three moments. Its sign is that
  # of the Lévy area ∫ W_k dW_j − ∫ W_j dW_k, whose mean is 2(dW*H_k - dW_k*H).
  - V = sqrt(6)*(dW*H_k - dW_k*H)
  - even = sum_k(right + left - 2*b(x)*(1 - delta))*dW/4
  - odd = (right - left)*(dW*dW_k + V)/(4*sqrt(h))
  - x_new = x + (a(t + h, y) + a(x))*h/2 + own + even + odd
