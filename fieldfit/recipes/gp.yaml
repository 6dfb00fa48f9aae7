# The shipped default: a Matérn field of smoothness 1 with noise, in any units and at any sites.
seed: 1
model:
  family: gaussian
  units: free
  prior:
    range: {log_uniform: [0.01, 1]}
    noise_sd: {log_uniform: [0.01, 4]}
    smoothness: 1
  replicates: [2, 100]
  single_share: 0.85
  missing: 0.5
sites:
  layouts: {cluster: 2, uniform: 1, grid: 2, tracks: 2, strip: 1, patches: 2, cap: 1}
  n: [30, 16384]
  n_power: -1.15
graph: {neighbourhood: nearest, k: 4, max_sites: 64}
network: {layers: 1, weight_width: 16, mapping_width: 64}
training:
  epochs: 10
  sets_per_epoch: 4000
  fields_per_parameter: 2
  reuse: 8
  validation_sets: 5000
  batch_size: 128
  learning_rate: 0.001
  weight_decay: 0.1
assessment: {sets: 6000}
