# Like `gp`, with the smoothness estimated too.
base: gp
model:
  prior:
    range: {log_uniform: [0.01, 1]}
    noise_sd: {log_uniform: [0.01, 4]}
    smoothness: {log_uniform: [0.25, 3]}
  replicates: [2, 20]
  single_share: 0.95
training:
  epochs: 6
  sets_per_epoch: 2000
  fields_per_parameter: 1
  validation_sets: 2000
assessment: {sets: 3000}
