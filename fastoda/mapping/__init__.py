"""Fine-mapping of a genome, from published statistics and a reference panel."""
