study: simulate
problem: sir
method: splitting
step_size: 0.25
t_end: 1
increments:
  file: dw.csv
save: paths
observables: I
