"""The mathematics of the models, on plain numbers. Nothing here knows about scenarios."""
