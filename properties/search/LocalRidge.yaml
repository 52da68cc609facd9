n_neighbours: [50, 100, 200, 400]
ridge: [3.0, 10.0, 30.0, 100.0]
ridge_per_degree: [0.5, 1.0, 2.0, 4.0, 8.0]
user_power: {low: 0.0, high: 0.8, step: 0.2}
item_power: {low: -0.1, high: 0.3, step: 0.1}
