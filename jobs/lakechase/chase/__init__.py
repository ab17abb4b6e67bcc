"""The chase as DataFrames: loading, matching, firing, merging, and the driver over them."""
