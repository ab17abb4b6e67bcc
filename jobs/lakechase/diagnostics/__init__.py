"""Every warning that looks at data. `checks.py` lists them, and `guard.py` keeps one from costing an answer."""
