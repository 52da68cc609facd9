# The authors search macr_c from 30 to 40, for balanced tests. An ordinary test needs far less.
macr_c: [0.0, 1.0, 3.0, 10.0, 30.0, 40.0]
macr_alpha: [0.001, 0.01]
reg_weight: [1.0e-5, 1.0e-4, 1.0e-3]
