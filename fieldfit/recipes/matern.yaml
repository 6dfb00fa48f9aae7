# Like `gp`, with the smoothness estimated too.
base: gp
model:
  prior:
    range: {log_uniform: [0.01, 1]}
    noise_sd: {log_uniform: [0.01, 4]}
    smoothness: {log_uniform: [0.25, 3]}
  replicates: [2, 20]
  single_share: 0.95
# The pilot errs most on large, smooth fields, so they get more sets and more neighbours.
sites: {n_power: -1}
summaries: {neighbours: 32}
training:
  epochs: 8
  sets_per_epoch: 3000
  fields_per_parameter: 1
  validation_sets: 2500
assessment: {sets: 4000}
