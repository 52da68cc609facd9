"""`report`: from result files to tables and plots."""
