tten_temperature: [0.1, 0.12, 0.15, 0.2]
tten_power: [0.0, 0.25, 0.5, 0.75, 1.0]
