costs: [6.0, 6.0]
prices: [20.0, 7.0]
cross_sell: 0.1
max_order: 100.0
max_demand: 100.0
means: [32.5, 40.0]
stds: [8.75, 5.0]
n_samples: 100
seeds: [0, 1, 2, 3]
p: 2.0
norm: 2.0
radii: [0.0, 1.0, 2.0, 3.0, 4.0, 5.0, 6.0, 7.0, 8.0, 9.0, 10.0]
tol: 0.0001
n_trend_seeds: 30
trend_radii: [0.0, 1.0, 2.0, 10.0]
flatness_radius: 5.0
flatness_step: 0.5
large_n_samples: 1000
large_radii: [1.0, 5.0, 10.0]
