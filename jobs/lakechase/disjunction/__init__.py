"""Rules with alternatives: their grounding, the solver, and a bounded search where the chase never ends."""
