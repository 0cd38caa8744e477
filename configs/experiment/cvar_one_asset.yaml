mean: 0.04
std: 0.03
riskless_return: 0.0
alpha: 0.8
risk_aversion: 5.0
n_samples: 10
seeds: [0, 1, 2, 3, 4, 5]
p: 2.0
radii: [0.001, 0.003, 0.005, 0.01, 0.02, 0.03, 0.05, 0.07, 0.1, 0.2, 0.5, 1.0, 1.5, 2.0, 3.0, 5.0, 6.0, 10.0, 20.0,
        50.0, 200.0, 1000.0]
tol: 1.0e-4
refinements: 0
heatmap_radius: 0.05
heatmap_steps: 40
large_n_samples: 300
large_radii: [0.001, 0.005, 0.015, 0.05, 0.2, 1.0, 3.0, 10.0, 50.0, 1000.0]
data_file: null
data_options: null
