# The paper's Schlather study (its section 3.3), with the default architecture.
seed: 1
model:
  family: schlather
  units: given
  prior:
    range: {uniform: [0.05, 0.3]}
    smoothness: {uniform: [0.5, 2.5]}
  replicates: [20, 20]
sites:
  layouts: {cluster: 3, patches: 1}
  n: [200, 300]
graph: {neighbourhood: nearest, k: 4}
network: {layers: 1, channels: 32, weight_width: 16, mapping_width: 128}
training:
  epochs: 12
  sets_per_epoch: 3000
  reuse: 3
  buffer_mb: 3000
  validation_sets: 1000
  batch_size: 32
  learning_rate: 0.003
  weight_decay: 0.01
