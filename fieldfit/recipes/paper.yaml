# The paper's Gaussian study with the paper's own networks and training scheme (sections 2.2 and 3).
seed: 1
model:
  family: gaussian
  units: given
  prior:
    range: {uniform: [0.05, 0.5]}
    noise_sd: {uniform: [0, 1]}
    sd: 1
    smoothness: 1
sites:
  layouts: {cluster: 1}
  n: [250, 250]
graph: {neighbourhood: disc_subset, k: 30, radius: 0.15}
summaries: {kriging: false}
network: {architecture: paper, layers: 2, channels: 20, weight_width: 128, mapping_width: 128}
training:
  epochs: 4
  sets_per_epoch: 50000
  fixed_parameters: true
  fields_per_parameter: 5
  reuse: 1
  validation_sets: 2000
  batch_size: 32
  learning_rate: 0.004
  patience: 5
