problem:
  equations: dx = sin(2x) dt + cos(x)∘dW
  x0: 0.7
methods:
  - label: typed
    calculus: ito
    noise: diagonal
    order: {mean_square: 1, weak: 1}
    scheme:
      - y = x + a(x)*h + b(x)*sqrt(h)
      - x_new = x + a(x)*h + b(x)*dW + (b(y) - b(x))*(dW^2 - h)/(2*sqrt(h))
  - sriw1
step_sizes: 2^-4 .. 2^-6
t_end: 0.5
samples: 80
