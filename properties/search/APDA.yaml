residual: {low: 0.0, high: 1.0, step: 0.1}
edge_weighting: [linear, exponential]
