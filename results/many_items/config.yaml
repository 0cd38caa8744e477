item_counts: [2, 3, 5, 10, 30, 100, 300, 1000]
n_samples: 100
radius_per_item: 3.0
budget_share: 0.8
seed: 0
