"""Read the results of association studies, as the programs of the field write them."""
