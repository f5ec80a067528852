description: Property 1, a linear invariant, which Runge–Kutta methods keep and a projection may break
study: geometry
problem:
  name: sir
  invariants: {K: gamma*log(S) + beta*R}
methods: [rk4, {name: rk4, project: [K]}]
step_size: 2^-4
t_end: 10
samples: 100
expect:
  holds:
    rk4: {"invariant:N": yes}
    rk4_project_K: {"invariant:N": no}
