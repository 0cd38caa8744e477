price: 10.0
costs: [9.0, 5.0, 1.0]  # a low, an even and a high margin
windows: [7, 21]  # whole weeks, and no size at which ERM has tied optima
radii: [0.1, 0.25, 0.5, 1.0, 2.0]
p: 2.0

items: [calamari, fish, shrimp, chicken, koefte, lamb, steak]
skip_closed_days: true
horizon: 7
max_periods: null

histories: [28, 364]  # four of each weekday, and a year
refit: 28
trees: 50
leaf_size: 5  # as in NewsvendorRegressor

mean: 100.0
std: 20.0
shifts: [-1.5, -1.0, -0.5, 0.0, 0.5, 1.0, 1.5]
repeats: 400
plotted_radius: 0.5

tail: 0.1
confidence: 0.95
block_length: 8  # twice the four weeks that a window and its period span
resamples: 2000
seed: 0
