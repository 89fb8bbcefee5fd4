"""Times cbla beside its fastest peers. `benches/run` starts it."""
