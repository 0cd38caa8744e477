n_assets: 10
factor_std: 0.02
mean_step: 0.03
std_step: 0.025
riskless_return: 0.0
alpha: 0.8
risk_aversion: 10.0
n_samples: 300
seeds: [0, 1, 2, 3, 4]
p: 1.0
norm: 1.0
radii: [0.01, 0.1, 1.0, 10.0]
n_dro_radii: 61
n_relaxation_radii: 31
refinements: 5
tol: 1.0e-2
data_file: null
data_options: null
