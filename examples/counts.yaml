model: {file: counts.py}
sites:
  layouts: {cluster: 1, uniform: 1}
  n: [50, 400]
graph: {k: 8, max_sites: 128}
network: {weight_width: 16, mapping_width: 64}
training: {epochs: 4, sets_per_epoch: 1500, validation_sets: 500, learning_rate: 0.003}
assessment: {sets: 1000}
