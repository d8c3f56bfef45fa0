"""From single-marker statistics and their LD to rows that the samplers can fit."""
