description: Stochastic Ginzburg–Landau equation, with its closed form (Kloeden and Platen, 1992)
# doi:10.1007/978-3-662-12616-5
equations:
  - dx = ((alpha + sigma^2/2)*x - x^3) dt + sigma*x dW
calculus: ito
parameters: {alpha: 0.5, sigma: 0.5}
x0: {x: 1}
solution:
  - x0*exp(alpha*(t - t0) + sigma*W)/sqrt(1 + 2*x0^2*integral(exp(2*alpha*(t - t0) + 2*sigma*W)))
