from hypothesis import Phase, settings

# Shrinking a failed simulation can take minutes; --hypothesis-profile=default turns it on.
settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    phases=[Phase.explicit, Phase.generate],
)
settings.load_profile("seeded")
