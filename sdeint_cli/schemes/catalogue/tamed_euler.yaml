description: Euler–Maruyama with a bounded drift step (Hutzenthaler, Jentzen and Kloeden, 2012)
calculus: ito
order: {mean_square: 0.5, weak: 1}
scheme:
  - x_new = x + a(x)*h/(1 + h*norm(a(x))) + b(x)*dW
