# The built-in datasets, and every dataset that `hetrofair convert` writes.
benchmark_filename: [train, test]
load_col:
  inter: [user_id, item_id]
