"""Many runs together: searches, studies, and the tables and plots of a paper."""
