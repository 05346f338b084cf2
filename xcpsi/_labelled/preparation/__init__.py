"""From an array and its settings to a job: what is skipped, the background, and the noise."""
