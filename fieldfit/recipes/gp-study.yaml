# The paper's Gaussian study (its section 3.2), with the default architecture.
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
  layouts: {cluster: 3, patches: 1}
  n: [200, 300]
graph: {neighbourhood: nearest, k: 4, max_sites: 64}
summaries: {neighbours: 120}
network: {layers: 1, weight_width: 16, mapping_width: 32}
training:
  epochs: 2
  sets_per_epoch: 1500
  validation_sets: 1000
  batch_size: 256
  learning_rate: 0.0003
  weight_decay: 0.1
assessment: {sets: 2000}
