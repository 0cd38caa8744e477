cost: 0.4
price: 2.0
upper_limit: 100.0
mean: 80.0
std: 10.0
n_samples: 300
n_datasets: 30
radii: [0.0, 10.0, 20.0, 30.0, 40.0, 50.0, 60.0, 70.0, 80.0, 90.0, 100.0]
timed_repeats: 3
mixed_integer_repeats: 1
mixed_integer_radii: [0.0, 70.0, 100.0]
time_cap: 25.0
solver: highs
growth_radius: 10.0
growth_time_cap: 100.0
growth_sizes: [30, 60]
convex_sizes: [1000, 3000]
