# The paper's study of the four neighbourhoods (its supplement). Every point is trained to the end.
asha: false
vary:
  - graph.neighbourhood: [nearest, maxmin]
    graph.k: [3, 10, 30]
  - graph.neighbourhood: disc
    graph.radius: [0.025, 0.05, 0.1, 0.2]
  - graph.neighbourhood: disc_subset
    graph.radius: [0.1, 0.2]
    graph.k: [10, 30]
