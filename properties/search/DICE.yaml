dice_interest: [0.01, 0.1, 0.5]
dice_conformity: [0.01, 0.1, 0.5]
dice_discrepancy: [1.0e-4, 0.01]
dice_margin: [10.0, 40.0]
