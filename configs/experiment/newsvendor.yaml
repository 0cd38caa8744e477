n_samples: 1000
mean: 100.0
std: 10.0
seed: 0
n_seeds: 10
n_relaxation_seeds: 1
price: 2.0
cost: 0.1
high_cost: 1.5
even_cost: 1.0
threshold_costs: [0.5, 0.9, 1.1, 1.9]
p: 2.0
radius: 10.0
radii: [0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10]
heatmap_points: 100
published_dro_order: 111.54
distribution: normal
data_file: null
data_options: null
