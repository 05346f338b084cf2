"""The paper's detector as tasks."""
