r: {low: 0.5, high: 1.5, step: 0.05}
