# Schlather's model for raw block maxima at stations, in any units.
seed: 1
model:
  family: schlather
  units: free
  margins: ranks
  prior:
    range: {log_uniform: [0.01, 2]}
    smoothness: {log_uniform: [0.1, 2.5]}
  replicates: [10, 100]
  missing: 0.4
sites:
  layouts: {cluster: 2, uniform: 3, grid: 1, tracks: 1, strip: 1, patches: 3}
  n: [20, 500]
  n_power: -1.4
network: {layers: 0, mapping_width: 64}
training:
  epochs: 12
  sets_per_epoch: 5000
  reuse: 3
  validation_sets: 5000
  batch_size: 64
  learning_rate: 0.003
  weight_decay: 0.3
  calibrate: true
assessment: {sets: 5000}
