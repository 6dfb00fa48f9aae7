# Neighbourhood, widths and learning rate together.
search: optuna
trials: 24
vary:
  graph.neighbourhood: [nearest, maxmin, disc_subset]
  graph.k: {log_uniform: [3, 30]}
  graph.radius: {log_uniform: [0.05, 0.3]}
  network.channels: [8, 16, 32]
  network.weight_width: [16, 32, 128]
  network.mapping_width: [32, 64, 128]
  training.learning_rate: {log_uniform: [0.0001, 0.01]}
