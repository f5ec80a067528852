description: Linear oscillator with additive noise, whose mean energy grows linearly (Strømmen Melbø and Higham, 2004, for σ = 0)
# doi:10.1016/j.apnum.2004.02.003
variables: [q, p]
parameters: {sigma: 0.3, gamma: 0.5}
hamiltonian: (q^2 + p^2)/2
noise_hamiltonians: [sigma*p, -gamma*q]
x0: [1, 0]
