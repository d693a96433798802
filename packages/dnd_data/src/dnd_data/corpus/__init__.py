"""All that a model learns from: captured, warped, procedural and measured takes, gathered by split."""
