"""From Python calls and job files to jobs, and from jobs to stored results."""
