# The paper's estimator for sea-surface temperature in kelvin (section 4). Its prior is too narrow
# for many real files: prefer `gp`.
base: paper
model:
  units: scaled
  prior:
    range: {uniform: [0.05, 0.6]}
    sd: {uniform: [0, 3]}
    noise_sd: {uniform: [0, 1]}
    smoothness: 1
sites:
  n: [30, 2000]
  n_power: 0
