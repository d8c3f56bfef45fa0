"""Small generated problems, each judged against an independent oracle and an invariance."""
