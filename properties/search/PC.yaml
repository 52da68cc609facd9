alpha: {low: 0.1, high: 1.5, step: 0.1}
beta: {low: 0.0, high: 1.0, step: 0.1}
