# The unit-free Gaussian model at a budget of a few minutes on two cores.
seed: 1
model:
  family: gaussian
  units: free
  prior:
    range: {log_uniform: [0.01, 1]}
    noise_sd: {log_uniform: [0.01, 4]}
    smoothness: 1
sites:
  layouts: {cluster: 3, uniform: 1, grid: 2, tracks: 2, strip: 1, patches: 2, cap: 1}
  n: [30, 16384]
  n_power: -1.4
graph: {k: 10, max_sites: 256}
network: {weight_width: 32, mapping_width: 64}
training:
  epochs: 6
  sets_per_epoch: 2500
  validation_sets: 1500
  batch_size: 64
  learning_rate: 0.0005
  weight_decay: 0.1
assessment: {sets: 2000}
