description: The price of a call on the average of a stock, to a tolerance; the exact value is 5.7630879
study: estimate
problem: {equations: dS = 0.05*S dt + 0.2*S dW, calculus: ito, x0: 100}
t_end: 1
observables:
  asian: exp(-0.05)*max(average(S) - 100, 0)
tolerance: 0.001
