# The Brown-Resnick model for raw block maxima at stations, in any units.
base: schlather
model:
  family: brown-resnick
  prior:
    range: {log_uniform: [0.02, 2]}
    smoothness: {uniform: [0.1, 1.9]}
