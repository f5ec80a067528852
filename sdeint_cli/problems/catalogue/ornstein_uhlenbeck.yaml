description: Ornstein–Uhlenbeck process (Uhlenbeck and Ornstein, 1930)
# doi:10.1103/PhysRev.36.823
equations: ["dx = theta*(mu - x) dt + sigma dW"]
parameters: {theta: 3, mu: 0, sigma: 0.5}
x0: {x: 5}
