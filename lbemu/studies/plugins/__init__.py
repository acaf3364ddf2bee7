"""`lbemu policy`: the list of policies, a template, the conformance suite and a ranking."""
