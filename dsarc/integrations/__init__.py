"""dsarc inside other tools. Each needs an optional extra."""
