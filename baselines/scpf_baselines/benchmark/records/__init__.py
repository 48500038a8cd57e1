"""What a job read and what a policy consists of, as hashes that show whether either has changed."""
