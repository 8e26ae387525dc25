"""From a call or a command to a job: its options, sources and targets, and the runner."""
