"""The passes over the data that concern its noise."""
