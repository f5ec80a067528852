description: Property 5, standard and symmetric projection onto a constraint
study: geometry
problem: rigid_body
methods:
  - lobatto_iiia2
  - {name: lobatto_iiia2, project: [C], label: projected}
  - {name: lobatto_iiia2, project: [C], symmetric: true, label: symmetric_projection}
step_size: 2^-4
t_end: 10
samples: 100
expect:
  holds:
    lobatto_iiia2: {"invariant:C": no, symmetric: yes}
    projected: {"invariant:C": yes, symmetric: no}
    symmetric_projection: {"invariant:C": yes, symmetric: yes}
