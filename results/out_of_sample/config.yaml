price: 10.0
costs: [9.0, 5.0, 1.0]
windows: [7, 21]
radii: [0.1, 0.25, 0.5, 1.0, 2.0]
p: 2.0
items: [calamari, fish, shrimp, chicken, koefte, lamb, steak]
skip_closed_days: true
horizon: 7
max_periods: null
histories: [28, 364]
refit: 28
trees: 50
leaf_size: 5
mean: 100.0
std: 20.0
shifts: [-1.5, -1.0, -0.5, 0.0, 0.5, 1.0, 1.5]
repeats: 400
plotted_radius: 0.5
tail: 0.1
confidence: 0.95
block_length: 8
resamples: 2000
seed: 0
