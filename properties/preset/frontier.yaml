include: fast
accuracy_budget: 0.01         # share of the best validation NDCG that may go for less bias
refit: true                   # train again on training plus validation data
frontier_lambdas: [30.0, 100.0, 300.0]
frontier_weights: [0.3, 0.5, 0.7]
frontier_alphas: [0.2, 0.3, 0.4, 0.6, 0.8, 1.0]
frontier_betas: [0.1]
frontier_ablation: false      # also score the model, EASE and their combinations on test data
frontier_users: 10000         # the search scores a seeded sample of at most this many users
