"""The detector without a window as tasks."""
