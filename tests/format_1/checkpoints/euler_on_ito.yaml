study: simulate
t_end: 1
samples: 96
step_size: 0.25
problem:
  variables: S
  drift: 0.03*S
  diffusion: 0.2*S
  calculus: ito
  x0: 100
method: euler
